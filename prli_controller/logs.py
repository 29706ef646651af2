"""Logging that can neither hold up a tick nor fill a disk."""

import contextlib
import logging
import os
import queue
import threading
from collections.abc import Hashable, Iterator

_QUEUE_LINES = 1000
_STDERR = 2


def printable(text: str) -> str:
    """Text from a device or a file, made harmless to a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Throttle:
    """Lets `burst` occurrences of each cause through in any `window` seconds."""

    def __init__(self, window: float, burst: int = 1) -> None:
        self._window, self._burst = window, burst
        self._causes: dict[Hashable, tuple[float, int]] = {}

    def admit(self, cause: Hashable, now: float) -> str | None:
        """None to keep quiet; else a note, often empty, on how many were left out."""
        opened, count = self._causes.get(cause, (now, 0))
        if now - opened >= self._window:
            self._causes[cause] = (now, 1)
            left_out = count - self._burst
            return f" ({left_out} more like it were not logged)" if left_out > 0 else ""
        self._causes[cause] = (opened, count + 1)
        return "" if count < self._burst else None


class _BackgroundHandler(logging.Handler):
    """Hands lines to a thread, and drops them if the terminal or pipe stops taking any."""

    def __init__(self) -> None:
        super().__init__()
        self._records: queue.Queue[logging.LogRecord | None] = queue.Queue(_QUEUE_LINES)
        self._libraries = Throttle(window=10.0, burst=3)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        own = record.name.startswith("prli_controller")
        if own or self._libraries.admit(record.name, record.relativeCreated / 1e3) is not None:
            with contextlib.suppress(queue.Full):
                self._records.put_nowait(record)

    def _write(self) -> None:
        while record := self._records.get():
            # Not sys.stderr: a thread stuck inside its lock would hang the exit.
            with contextlib.suppress(OSError, TypeError, ValueError):
                record.msg, record.args = printable(record.getMessage()), None
                os.write(_STDERR, f"{self.format(record)}\n".encode(errors="replace"))

    def finish(self) -> None:
        with contextlib.suppress(queue.Full):
            self._records.put(None, timeout=1.0)
            self._thread.join(timeout=1.0)


@contextlib.contextmanager
def background_logging() -> Iterator[None]:
    handler = _BackgroundHandler()
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    handler.setFormatter(logging.Formatter(stamp + "%(levelname)s %(message)s", "%F %T"))
    logging.getLogger("prli_controller").setLevel(logging.INFO)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()
