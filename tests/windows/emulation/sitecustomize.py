"""On PYTHONPATH, this takes from Python on Linux what Python on Windows lacks."""

import asyncio
import os
import signal
import sys

# pyserial has a back end for each system, and chooses it as it is imported.
import serial  # noqa: F401


def _lacking(*_):
    raise NotImplementedError


class ProactorLikeLoop(asyncio.SelectorEventLoop):
    add_reader = add_writer = remove_reader = remove_writer = _lacking


asyncio.SelectorEventLoop.add_signal_handler = _lacking
asyncio.DefaultEventLoopPolicy._loop_factory = ProactorLikeLoop
for name in ("tty", "termios", "pty", "resource"):
    sys.modules[name] = None
for name in ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGSTOP", "SIGCONT"):
    delattr(signal, name)
del os.openpty, os.ttyname
