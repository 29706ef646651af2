"""Hands the operating system's signals to the event loop."""

import asyncio
import signal
from collections.abc import Callable


def on_signal(name: str, act: Callable[[], None]) -> None:
    """Does nothing where the system has no such signal."""
    loop = asyncio.get_running_loop()
    if number := getattr(signal, name, None):
        try:
            loop.add_signal_handler(number, act)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(act))
