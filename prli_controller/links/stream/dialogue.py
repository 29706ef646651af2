"""One request at a time, on a wire whose replies do not say what they answer."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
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
        self._owed: deque[tuple[str, Callable[[Reply], None] | None]] = deque(maxlen=_MOST_OWED)
        self._late: list[tuple[Callable[[Reply], None] | None, Reply]] = []
        """Replies that are to these requests, unless one before them was lost."""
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
        if not self._owed:
            return False
        label, on_late = self._owed.popleft()
        if self._waiting:
            self._replies.append(reply)
            self._news.set()
        if self._owed or not self._waiting:
            self._late.append((on_late, reply))
        if not self._owed or (len(self._late) == 1 and all(label == o for o, _ in self._owed)):
            late, self._late = self._late, []
            for call, each in late:
                if call:
                    call(each)
        return True

    @property
    def is_waiting(self) -> bool:
        return self._waiting and bool(self._owed)

    @property
    def awaits_one(self) -> bool:
        """Whether the next reply can only be to the open request."""
        return self._waiting and len(self._owed) == 1

    async def ask(
        self,
        request: bytes,
        label: str,
        patience: float | None = None,
        on_late: Callable[[Reply], None] | None = None,
    ) -> Reply | None:
        """The reply, if one came that is surely to this request.

        With `patience`, a reply is optional, and that is how long it is waited for.
        `on_late` gets a reply that comes after its time, if it is surely to this request.
        """
        await self._listen_for_strays()
        began, in_step = time.monotonic(), self.in_step
        self._owed.append((label, on_late))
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
            self._owed.clear()
            self._late, self.timeouts = [], 0
            self._plan.reject("late", f"dropped a reply that may not be to {label}")
        elif optional:
            self._owed.pop()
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
