"""The data folder: one daemon at a time, and where that daemon can be reached."""

import contextlib
import itertools
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from prli_controller.config.service import Service
from prli_controller.errors import ServiceError
from prli_controller.journal.schema import FILE_NAME

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class FolderInUse(ServiceError):
    """Another process has the folder, and so the plant."""


def data_folder(service: Service, config_path: Path) -> Path:
    """Named after the file and not the plant, since two files in a folder cannot share a name."""
    if service.data:
        return service.data
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return config_path.parent / "prli-data" / config_path.stem


@contextlib.contextmanager
def locked(folder: Path, may_be_read_only: bool = False) -> Iterator[None]:
    """Hold the folder. The system lets go of it however the process ends."""
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError:
            if not may_be_read_only:
                raise
            descriptor = os.open(folder / "lock", os.O_RDONLY)
    except OSError as error:
        raise ServiceError(
            f"service.data: cannot use {folder}: {error.strerror}. "
            "Set it to a folder that this user may write to."
        ) from None
    try:
        try:
            _take(descriptor)
        except (BlockingIOError, PermissionError):
            raise FolderInUse(
                f"service.data: another prli is already running with {folder}. "
                "Stop it, or give each plant its own folder."
            ) from None
        except OSError as error:
            raise ServiceError(f"service.data: cannot lock {folder}: {error.strerror}") from None
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def announced(folder: Path, url: str) -> Iterator[None]:
    with contextlib.suppress(OSError):  # a full disk must not stop a start
        (folder / "address").write_text(url)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / "address").unlink()


def announced_url(folder: Path) -> str | None:
    try:
        return (folder / "address").read_text() or None
    except (OSError, ValueError):
        return None


def set_aside(folder: Path) -> Path | None:
    """Move the journal, if there is one, into a new subfolder, and return that."""
    files = sorted(folder.glob(f"{FILE_NAME}*"))
    if not files:
        return None
    stamp = time.strftime("%Y%m%d-%H%M%S")
    names = (folder / f"old-{stamp}-{number}" for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    try:
        kept.mkdir()
        for file in files:
            file.rename(kept / file.name)
    except OSError as error:
        raise ServiceError(f"cannot move the old journal to {kept}: {error.strerror}") from None
    return kept
