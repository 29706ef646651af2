"""The device's end of a pseudo-terminal."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

try:
    import tty

    HAS_PTYS = hasattr(os, "openpty")
except ImportError:  # Windows
    HAS_PTYS = False


class Terminal:
    """A client opens `name` as its serial port; what it writes goes to `on_data`."""

    def __init__(self, on_data: Callable[[bytes], None], path: Path | None = None) -> None:
        if not HAS_PTYS:
            raise OSError("this system has no ptys; serve over TCP, with --listen")
        if path and path.exists() and not path.is_symlink():
            raise FileExistsError(f"{path} exists and is no symbolic link; choose another path")
        self._on_data, self._path = on_data, path
        # The client's end is held open here too, or reads would fail between clients.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._device = os.ttyname(self._far)
        self.name = str(path.absolute()) if path else self._device

    def write(self, data: bytes) -> None:
        """As on a real wire, what nobody reads is lost."""
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def _read(self) -> None:
        with suppress(BlockingIOError):
            self._on_data(os.read(self._near, 65536))

    def __enter__(self) -> Self:
        if self._path:
            self._path.unlink(missing_ok=True)
            self._path.symlink_to(self._device)
        asyncio.get_running_loop().add_reader(self._near, self._read)
        return self

    def __exit__(self, *_: object) -> None:
        asyncio.get_running_loop().remove_reader(self._near)
        if self._path and os.path.realpath(self._path) == self._device:
            self._path.unlink()
        os.close(self._near)
        os.close(self._far)
