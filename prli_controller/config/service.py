"""The `service` table: where the daemon listens and what it keeps."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, ValidationInfo, field_validator

from prli_controller.config.fields import Table

_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")
_SIZE = re.compile(r"\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*([kmg]i?)b\s*")
_BYTES = {"k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
SMALLEST_HISTORY = 10**6


def is_loopback(host: str) -> bool:
    """Whether a name or address is this machine's own, without asking DNS."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip())
        if match is None or int(match[3]) > 65535:
            raise ValueError(f'{text!r:.60} is not HOST:PORT; write it like "127.0.0.1:8750"')
        return cls(match[1] or match[2], int(match[3]))

    @property
    def url(self) -> str:
        """How a client on this machine reaches it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"


def _size(value: object) -> int:
    if isinstance(value, str) and (match := _SIZE.fullmatch(value.lower())):
        value = round(float(match[1]) * _BYTES[match[2]])
    if not isinstance(value, int) or value < SMALLEST_HISTORY:
        raise ValueError('give a size of at least 1 MB, in bytes or like "500MB" or "2GB"')
    return value


class Service(Table):
    listen: str | None = None
    data: Path | None = None
    max_size: Annotated[int, BeforeValidator(_size)] = 256 * 10**6
    token_file: Path | None = None

    @field_validator("listen")
    @classmethod
    def _check_address(cls, listen: str | None) -> str | None:
        if listen is not None:
            Address.parse(listen)
        return listen

    @field_validator("data", "token_file", mode="before")
    @classmethod
    def _beside_config(cls, path: object, info: ValidationInfo) -> Path | None:
        if path is None:
            return None
        if not isinstance(path, str | Path) or not str(path).strip():
            raise ValueError("give a path, in quotes")
        if re.search(r"[\x00-\x1f]", str(path)):
            raise ValueError(
                "holds a control character; put a path with backslashes in single quotes"
            )
        try:
            return Path((info.context or {}).get("base") or ".") / Path(path).expanduser()
        except RuntimeError:
            raise ValueError(f"the home folder in {path!r} is unknown; write it out") from None
