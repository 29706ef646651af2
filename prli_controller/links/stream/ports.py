"""A stream of bytes that never blocks, and says whether what was written has left."""

import abc
import asyncio
import contextlib
import os
import queue
import socket
import struct
import sys
import threading
from collections.abc import Callable

import serial

# Small enough that a flood takes little time from a tick, large enough to keep up with one.
_CHUNK = 16384
_LINUX_PTY_MAJORS = range(136, 144)
_SIOCOUTQNSD = 0x894B
SPOILER = b"!"
"""Ends a line that was cut short, so that the device cannot take it for a command."""


class Port(abc.ABC):
    """Write only while `is_idle`: then at most one command waits in a buffer of this machine."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_data: Callable[[bytes], None] = lambda data: None
        self._on_failure: Callable[[], None] = lambda: None
        self._failure: OSError | None = None

    def start(self, on_data: Callable[[bytes], None], on_failure: Callable[[], None]) -> None:
        self._on_data, self._on_failure = on_data, on_failure

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _fail(self, reason: object) -> None:
        if self._failure is None:
            self._failure = ConnectionError(f"the port was lost: {reason}")
            self._on_failure()

    @abc.abstractmethod
    def is_idle(self) -> bool: ...

    @abc.abstractmethod
    def write(self, data: bytes) -> None: ...

    @property
    def is_stalled(self) -> bool:
        """Whether closing now may leave the device with half a line."""
        return False

    def purge(self, terminator: bytes) -> bool:
        """Take back a backlog that `is_idle` could not see grow. Returns whether there was one."""
        return False

    def detach(self) -> None:
        """Stop calling back. Follow it with `close`, which may block."""
        self._on_data, self._on_failure = lambda data: None, lambda: None

    @abc.abstractmethod
    def close(self) -> None: ...


class DescriptorPort(Port):
    """A terminal or a socket, served by the event loop itself."""

    def __init__(self, device: serial.Serial | socket.socket) -> None:
        super().__init__()
        self._device = device
        self._fd = device.fileno()
        self._rest = b""
        self._purged = False
        # A pty takes some 20 kB and reports none of it as waiting.
        self._is_pty = sys.platform == "linux" and (
            os.major(os.fstat(self._fd).st_rdev) in _LINUX_PTY_MAJORS
        )
        self._loop.add_reader(self._fd, self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._fd, _CHUNK)
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error.strerror)
        else:
            self._on_data(data) if data else self._fail("the other end has gone")

    def _fail(self, reason: object) -> None:
        self._stop_watching()
        super()._fail(reason)

    def is_idle(self) -> bool:
        if self._rest or self._failure:
            return False
        try:
            return self._is_pty or not self._waiting_in_kernel()
        except OSError as error:
            self._fail(error)
            return False

    @property
    def is_stalled(self) -> bool:
        with contextlib.suppress(OSError):
            return bool(self._rest or self._waiting_in_kernel())
        return False

    def _waiting_in_kernel(self) -> int:
        if isinstance(self._device, serial.Serial):
            return self._device.out_waiting
        if sys.platform != "linux":
            return 0
        import fcntl

        return int(struct.unpack("i", fcntl.ioctl(self._fd, _SIOCOUTQNSD, b"\0" * 4))[0])

    def write(self, data: bytes) -> None:
        self._rest += data
        self._write_rest()
        if self._rest and not self._failure:
            self._loop.add_writer(self._fd, self._resume)

    def _write_rest(self) -> None:
        try:
            self._rest = self._rest[os.write(self._fd, self._rest) :]
        except BlockingIOError:
            pass
        except OSError as error:
            self._rest = b""
            self._fail(error.strerror)

    def _resume(self) -> None:
        if self._purged:
            self._purged = False
            self._discard_output()
        self._write_rest()
        if not self._rest:
            self._loop.remove_writer(self._fd)

    def purge(self, terminator: bytes) -> bool:
        if not (self._is_pty and self._rest) or self._purged or self._failure:
            return False
        # The far end keeps its first 4 kB, which may stop in mid-line. Filling the rest with
        # spoilers voids that line, and makes the pty writable only when it is read again.
        self._discard_output()
        with contextlib.suppress(OSError):
            for _ in range(256):
                os.write(self._fd, SPOILER * 1024)
        self._rest, self._purged = SPOILER + terminator, True
        return True

    def _discard_output(self) -> None:
        # termios.error is no OSError, and a dead port shows itself at the next read.
        with contextlib.suppress(Exception):
            if isinstance(self._device, serial.Serial):
                self._device.reset_output_buffer()
            else:
                abort = struct.pack("ii", 1, 0)
                self._device.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, abort)

    def _stop_watching(self) -> None:
        self._loop.remove_reader(self._fd)
        self._loop.remove_writer(self._fd)

    def detach(self) -> None:
        super().detach()
        if not self.is_idle():
            self._discard_output()
        self._stop_watching()

    def close(self) -> None:
        self._device.close()


class ThreadPort(Port):
    """Any other pyserial port, such as rfc2217://, with a thread for each direction."""

    def __init__(self, device: serial.Serial) -> None:
        super().__init__()
        self._device = device
        self._closing = threading.Event()
        self._taken = threading.Event()
        self._outgoing: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._offered = self._written = 0
        for work in (self._read_chunk, self._write_one):
            threading.Thread(target=self._repeat, args=(work,), daemon=True).start()

    def _repeat(self, work: Callable[[], None]) -> None:
        try:
            while not self._closing.is_set():
                work()
        except Exception as error:
            if not self._closing.is_set():
                with contextlib.suppress(RuntimeError):  # the event loop has closed
                    self._loop.call_soon_threadsafe(self._fail, error)

    def _read_chunk(self) -> None:
        if data := self._device.read(min(self._device.in_waiting, _CHUNK) or 1):
            self._taken.clear()
            self._loop.call_soon_threadsafe(self._hand_over, data)
            # One chunk at a time, so that a flood cannot pile up in the event loop.
            while not self._taken.wait(0.1) and not self._closing.is_set():
                pass

    def _hand_over(self, data: bytes) -> None:
        self._taken.set()
        self._on_data(data)

    def _write_one(self) -> None:
        if data := self._outgoing.get():
            self._device.write(data)
            self._device.flush()
            self._written += 1

    def is_idle(self) -> bool:
        return self._written == self._offered and not self._failure

    def write(self, data: bytes) -> None:
        self._offered += 1
        self._outgoing.put(data)

    def close(self) -> None:
        self._closing.set()
        self._outgoing.put(b"")
        self._device.close()
