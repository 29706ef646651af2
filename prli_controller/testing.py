"""A real daemon as a part of a test."""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from prli_controller.config.errors import ConfigError
from prli_controller.config.load import service_table
from prli_controller.errors import ServiceError
from prli_controller.journal.folder import announced_url
from prli_controller.web.client import Client, Refusal

__all__ = ["Daemon"]

_START_WITHIN = 60.0
_POLL_EVERY = 0.02
_LOG_LINES_QUOTED = 20
_BAD_CONFIG = 2  # the exit status
_NO_BLOCK = "use the daemon in a block: `with Daemon(config) as daemon:`"
# These would tie the child to the service that runs the tests.
_NOT_INHERITED = ("NOTIFY_SOCKET", "STATE_DIRECTORY", "WATCHDOG_PID", "WATCHDOG_USEC")

_Status = dict[str, Any]
_Found = TypeVar("_Found")


class Daemon:
    """`with Daemon("plant.toml") as daemon:` runs `prli run` until the block ends.

    It has a free port on loopback and an empty data folder, whatever `service` says. Leaving the
    block ramps the inputs to `safe`, and so does the death of the test's own process.
    """

    _STDIN = subprocess.PIPE  # The daemon stops when anything happens on it.

    def __init__(self, config: str | os.PathLike[str]) -> None:
        self.config = Path(config).absolute()
        self.url = ""
        self.data = Path()
        """The data folder, which lasts as long as the block."""
        self._process: subprocess.Popen[bytes] | None = None
        self._log_file: Path | None = None
        self._last_log = ""
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        """Returns once the daemon answers. Raises ConfigError or RuntimeError if it does not."""
        with contextlib.ExitStack() as cleanup:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="prli-test-")))
            self.data, self._log_file = folder / "data", folder / "log"
            cleanup.callback(self._end)
            self.start()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(self) -> None:
        """Start again after `stop` or `kill`, from the stored state and on a new port."""
        service = service_table(self.config)
        self._launch()
        self.url = self._poll(lambda: announced_url(self.data), _START_WITHIN, "listen")
        self._client = Client(self.url, service)
        self.status()

    def status(self) -> _Status:
        """The document at /api/status."""
        return self._call(lambda: self._client.status())

    def command(self, name: str, values: Mapping[str, float] | None = None) -> _Status:
        """Give a command such as "pause", and return the status. A refusal raises ValueError."""
        numbers = {key: float(value) for key, value in (values or {}).items()}
        return self._call(lambda: self._client.command(name, numbers or None))

    def wait_until(self, condition: Callable[[_Status], object], timeout: float = 60) -> _Status:
        """The first status of which `condition` is true. Raises TimeoutError."""
        return self._wait(condition, timeout, "meet the condition")

    def wait_until_settled(self, timeout: float = 60) -> _Status:
        """The status once it has settled. Raises TimeoutError, or RuntimeError on a trip."""

        def has_settled(status: _Status) -> bool:
            if status["mode"] == "tripped":
                raise RuntimeError(f"the loop tripped: {status['reason']}")
            return bool(status["mode"] == "seeking" and status["settled"] and not status["flat"])

        return self._wait(has_settled, timeout, "settle")

    def stop(self) -> int:
        """Stop in good order, however long the ramp to `safe` takes. Returns the exit status."""
        process = self._started()
        if process.stdin and not process.stdin.closed:
            # Closing alone would go unnoticed if a forked child of the test holds the pipe too.
            with contextlib.suppress(OSError), process.stdin:
                process.stdin.write(b"\n")
        return process.wait()

    def kill(self) -> None:
        """End the process as a crash does, with no safe values sent."""
        self._started().kill()
        Daemon.stop(self)

    @property
    def log(self) -> str:
        """All that the daemon has logged, also after the block."""
        if self._log_file and self._log_file.exists():
            self._last_log = self._log_file.read_text(encoding="utf-8", errors="replace")
        return self._last_log

    def _flags(self) -> Sequence[str]:
        return "--test-folder", str(self.data)

    def _environment(self) -> dict[str, str]:
        return {key: value for key, value in os.environ.items() if key not in _NOT_INHERITED}

    def _launch(self) -> None:
        if self._log_file is None:
            raise RuntimeError(_NO_BLOCK)
        if self._process and self._process.poll() is None:
            raise RuntimeError("the daemon is running already")
        (self.data / "address").unlink(missing_ok=True)  # A killed daemon leaves it behind.
        if self._process and self._process.stdin:
            self._process.stdin.close()
        command = [sys.executable, "-m", "prli_controller", "run", str(self.config), *self._flags()]
        with self._log_file.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=self._STDIN, stdout=log, stderr=log, env=self._environment()
            )

    def _end(self) -> None:
        was_running = self._process is not None and self._process.poll() is None
        exit_status, tail = self._process and self.stop(), self._log_tail()
        self._log_file = None
        if was_running and exit_status:
            logging.getLogger(__name__).warning("the daemon did not stop cleanly:\n%s", tail)

    def _started(self) -> "subprocess.Popen[bytes]":
        if self._process is None:
            raise RuntimeError(_NO_BLOCK)
        return self._process

    def _check_running(self) -> None:
        exit_status = self._started().poll()
        if exit_status == _BAD_CONFIG:
            raise ConfigError(self._log_tail())
        if exit_status is not None:
            raise RuntimeError(f"the daemon exited with {exit_status}:\n{self._log_tail()}")

    def _call(self, request: Callable[[], _Status]) -> _Status:
        self._check_running()
        try:
            return request()
        except Refusal as refusal:
            raise ValueError(str(refusal)) from None
        except ServiceError as error:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._started().wait(1.0)  # It closes its port just before it exits.
            self._check_running()
            raise RuntimeError(f"{error}\n{self._log_tail()}") from None

    def _wait(self, condition: Callable[[_Status], object], timeout: float, what: str) -> _Status:
        def check() -> _Status | None:
            status = self.status()
            return status if condition(status) else None

        return self._poll(check, timeout, what)

    def _poll(self, find: Callable[[], _Found | None], timeout: float, what: str) -> _Found:
        deadline = time.monotonic() + timeout
        while (found := find()) is None:
            self._check_running()
            if time.monotonic() > deadline:
                raise TimeoutError(
                    f"the daemon did not {what} within {timeout:g} s:\n{self._log_tail()}"
                )
            time.sleep(_POLL_EVERY)
        return found

    def _log_tail(self) -> str:
        return "\n".join(self.log.splitlines()[-_LOG_LINES_QUOTED:])
