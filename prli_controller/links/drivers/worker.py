"""The thread on which a driver lives, so that nothing that it does can hold up a tick."""

import asyncio
import concurrent.futures
import contextlib
import inspect
import threading
from collections.abc import Callable
from typing import Any

from prli_controller.links.threads import on_a_thread

_Job = tuple[Callable[[], Any], bool, "concurrent.futures.Future[Any]"]
# How long the tasks that a closed driver left behind get to end.
_CLEAN_UP_WITHIN = 1.0


class DriverFailure(Exception):
    """Carries whatever a driver raised, even SystemExit or StopIteration, out of its thread."""

    def __init__(self, error: BaseException) -> None:
        super().__init__()
        self.error = error


class DaemonThreads(concurrent.futures.ThreadPoolExecutor):
    """For `asyncio.to_thread`, with threads that cannot hold up an exit."""

    def __init__(self) -> None:
        super().__init__()
        self.running: set[concurrent.futures.Future[Any]] = set()

    def submit(
        self, call: Callable[..., Any], /, *arguments: Any, **keywords: Any
    ) -> "concurrent.futures.Future[Any]":
        outcome = on_a_thread(lambda: call(*arguments, **keywords))
        self.running.add(outcome)
        outcome.add_done_callback(self.running.discard)
        return outcome


class Worker:
    """Runs calls one at a time, in order.

    It has an event loop of its own, which turns between calls for a driver's background tasks.
    """

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self.threads = DaemonThreads()
        self._loop.set_default_executor(self.threads)
        self._jobs: asyncio.Queue[_Job | None] = asyncio.Queue()
        self._task: asyncio.Task[Any] | None = None
        self._last: concurrent.futures.Future[Any] | None = None
        threading.Thread(target=self._serve, name="prli-driver", daemon=True).start()

    @property
    def is_busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def submit(self, call: Callable[[], Any], in_loop: bool = False) -> "asyncio.Future[Any]":
        """The call's result, awaited if need be; or a DriverFailure.

        Unless it is made `in_loop`, a plain call may run an event loop of its own.
        """
        outcome: concurrent.futures.Future[Any] = concurrent.futures.Future()
        self._last = outcome
        outcome.set_running_or_notify_cancel()
        self._loop.call_soon_threadsafe(self._jobs.put_nowait, (call, in_loop, outcome))
        waiter = asyncio.wrap_future(outcome)
        # The failure of a call that nobody waits for any more is not worth a log line.
        waiter.add_done_callback(lambda done: done.cancelled() or done.exception())
        return waiter

    def interrupt(self) -> None:
        """Cancel the present call, if it is async. A plain one cannot be stopped."""
        if (task := self._task) is not None:
            self._loop.call_soon_threadsafe(task.cancel)

    def end(self) -> None:
        """Let the thread end, after the calls that it has been given."""
        self._loop.call_soon_threadsafe(self._jobs.put_nowait, None)

    async def drop_tasks(self) -> None:
        """Submit this to cancel the tasks that a driver has left running."""
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=_CLEAN_UP_WITHIN)

    def _serve(self) -> None:
        asyncio.set_event_loop(self._loop)
        with contextlib.closing(self._loop):
            while job := self._finish(self._loop.create_task(self._jobs.get())):
                call, in_loop, outcome = job
                try:
                    outcome.set_result(self._run(call, in_loop))
                except BaseException as error:
                    outcome.set_exception(DriverFailure(error))
            self._run(self.drop_tasks, in_loop=True)

    def _run(self, call: Callable[[], Any], in_loop: bool) -> Any:
        if not in_loop and not inspect.isawaitable(result := call()):
            return result

        async def in_task() -> Any:
            value = call() if in_loop else result
            return await value if inspect.isawaitable(value) else value

        self._task = self._loop.create_task(in_task())
        try:
            return self._finish(self._task)
        finally:
            self._task = None

    def _finish(self, task: "asyncio.Task[Any]") -> Any:
        while not task.done():
            # A driver's own task may stop the loop, or call sys.exit().
            with contextlib.suppress(BaseException):
                self._loop.run_until_complete(task)
        return task.result()
