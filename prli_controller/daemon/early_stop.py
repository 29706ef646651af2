"""The two ends of a run that a bench test needs: once it has settled, and with the test itself."""

import asyncio
import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import AsyncIterator

from prli_controller.core.safety.modes import Mode
from prli_controller.daemon.runner import Runner
from prli_controller.daemon.startup import Serving

_LOOK_EVERY = 0.02
_STDIN = 0


class UntilSettled:
    """Wraps a `Serving`, and stops the daemon when its loop settles or trips."""

    def __init__(self, serving: Serving) -> None:
        self.failure: str | None = "not settled"
        """None once it has settled."""
        self._serving = serving

    @contextlib.asynccontextmanager
    async def __call__(
        self, runner: Runner, port: socket.socket, token: str | None
    ) -> AsyncIterator[None]:
        async with self._serving(runner, port, token):
            watching = asyncio.create_task(self._watch(runner))
            try:
                yield
            finally:
                watching.cancel()

    async def _watch(self, runner: Runner) -> None:
        while runner.stop_reason is None:
            await asyncio.sleep(_LOOK_EVERY)
            loop = runner.engine.loop
            found = loop.seeker.findings
            self.failure = f"not settled: the loop was {loop.mode} ({loop.reason})"
            if loop.mode is Mode.TRIPPED:
                runner.stop("the loop has tripped")
            elif loop.mode is Mode.SEEKING and found.settled and not found.flat:
                self.failure = None
                runner.stop("the loop has settled")


def stop_when_input_ends() -> None:
    """The test holds the pipe's other end, which the system closes however the test dies."""

    def watch() -> None:
        with contextlib.suppress(OSError):
            os.read(_STDIN, 1)
        if sys.platform != "win32":
            os.kill(os.getpid(), signal.SIGTERM)
        else:  # On Windows, os.kill ends a process at once.
            signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, name="input", daemon=True).start()
