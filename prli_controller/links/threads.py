"""Blocking calls, kept off the event loop and out of the way of an exit."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def on_a_thread(call: Callable[[], Result]) -> concurrent.futures.Future[Result]:
    """The usual pool's threads are waited for at exit, even if hung. This one is not."""
    outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="prli-link", daemon=True).start()
    return outcome


async def in_thread(
    call: Callable[[], Result], discard: Callable[[Result], object] | None = None
) -> Result:
    """Like `asyncio.to_thread`, but a call that hangs cannot keep the process alive.

    If the wait is cancelled, `discard` gets the result when it comes.
    """
    outcome = on_a_thread(call)
    try:
        return await asyncio.wrap_future(outcome)
    except asyncio.CancelledError:
        if discard is not None:
            outcome.add_done_callback(lambda done: done.exception() or discard(done.result()))
        raise
