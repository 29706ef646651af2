"""Room for the state, set aside in advance, so that a trip stays latched on a full disk.

SQLite needs new blocks for any commit. This file is only ever overwritten in place. It holds a
state only while that is newer than the journal's.
"""

import contextlib
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prli_controller.journal.schema import pack, to_json, unpack

_SIZE = 32 * 2**10


def _spare_of(journal: Path) -> Path:
    return journal.with_name(f"{journal.name}-spare")


def write_spare(journal: Path, state: Mapping[str, Any] | None) -> None:
    """None empties it, and reserves the room. Raises OSError."""
    body = b"" if state is None else pack(to_json(state))
    with open(os.open(_spare_of(journal), os.O_RDWR | os.O_CREAT, 0o644), "r+b") as file:
        file.write(body.ljust(_SIZE, b"\0"))
        file.flush()
        os.fsync(file.fileno())


def read_spare(journal: Path) -> dict[str, Any] | None:
    # A write that a power cut tore fails its checksum, and leaves the journal's state in force.
    with contextlib.suppress(OSError, zlib.error, ValueError, TypeError):
        return dict(unpack(_spare_of(journal).read_bytes()))
    return None
