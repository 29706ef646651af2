"""One request at a time, on a wire whose replies do not say what they answer."""

import asyncio
import contextlib
import time
from typing import Generic, TypeVar

from prli_controller.links.plan import Plan
from prli_controller.links.stream.ports import Port

Reply = TypeVar("Reply")
_MOST_OWED = 8
_LISTEN_EVERY = 32


class Dialogue(Generic[Reply]):
    """Counts the replies that the device owes, so that a late one never answers the next request.

    After a time-out, a reply counts only if all those owed before it came too. If the wire falls
    quiet first, some were lost: the count starts anew, and the request must be made again.
    """

    def __init__(self, plan: Plan, port: Port, timeout: float) -> None:
        self.round_trip = 0.0
        self.timeouts = 0
        """How many requests in a row got no reply at all."""
        self._plan = plan
        self._port = port
        self._timeout = timeout
        self._owed = 0
        self._asked = 0
        self._waiting = False
        self._replies: list[Reply] = []
        self._news = asyncio.Event()
        self._quiet_since = 0.0

    @property
    def in_step(self) -> bool:
        return not self._owed

    def wake(self) -> None:
        self._news.set()

    def hear(self, reply: Reply) -> bool:
        """Returns whether any reply was owed."""
        owed, self._owed = self._owed, max(self._owed - 1, 0)
        if self._waiting and owed:
            self._replies.append(reply)
            self._news.set()
        return bool(owed)

    @property
    def is_waiting(self) -> bool:
        return self._waiting and bool(self._owed)

    async def ask(self, request: bytes, label: str, patience: float | None = None) -> Reply | None:
        """The reply, if one came that is surely to this request.

        With `patience`, a reply is optional, and that is how long it is waited for.
        """
        await self._listen_for_strays()
        began, in_step = time.monotonic(), self.in_step
        self._owed = min(self._owed + 1, _MOST_OWED)
        self._replies, self._waiting = [], True
        self._port.write(request)
        try:
            while self._owed:
                self._port.check()
                self._news.clear()
                await self._wait(patience or self._timeout)
        except TimeoutError:
            self._time_out(label, optional=patience is not None)
            return None
        finally:
            self._waiting = False
            self._quiet_since = time.monotonic()
        self.timeouts = 0
        if in_step:
            self.round_trip = self._quiet_since - began
        for _ in self._replies[:-1]:
            self._plan.reject("late", f"an earlier reply came after {label} was sent")
        return self._replies[-1]

    async def _wait(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()
        # If this process was held up, the reply may have come just as the time ran out.
        if not self._news.is_set():
            raise TimeoutError

    def _time_out(self, label: str, optional: bool) -> None:
        if self._replies:
            self._owed = self.timeouts = 0
            self._plan.reject("late", f"dropped a reply that may not be to {label}")
        elif optional:
            self._owed -= 1
        else:
            self.timeouts += 1
            self._plan.reject("timeout", f"no reply to {label} within {self._timeout:g} s")

    async def _listen_for_strays(self) -> None:
        """One unasked reply would shift all later ones, if requests followed with no gap."""
        gap = min(2 * self.round_trip + 0.002, self._timeout)
        quiet = time.monotonic() - self._quiet_since
        self._asked = 0 if quiet >= gap else self._asked + 1
        if self._asked >= _LISTEN_EVERY:
            self._asked = 0
            await asyncio.sleep(gap - quiet)
