"""Who may read and who may command over HTTP. Plain functions of a request's headers."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

from prli_controller.config.service import is_loopback

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP")


class Refusal(NamedTuple):
    status: int
    reason: str


@dataclass(frozen=True)
class Access:
    on_loopback: bool
    token: str | None

    @property
    def control(self) -> str:
        """What a command needs: "open", "token", or "off" when none can be given."""
        return "token" if self.token else "open" if self.on_loopback else "off"

    def refuse_reading(self, headers: Mapping[str, str]) -> Refusal | None:
        # A foreign page can point its own name at 127.0.0.1, but cannot hide that name.
        if self.control == "open" and not _names_loopback(headers.get("Host", "localhost")):
            return Refusal(403, "without a token, use localhost or 127.0.0.1 as the host name")
        return None

    def refuse_command(self, headers: Mapping[str, str]) -> Refusal | None:
        if _from_foreign_page(headers):
            return Refusal(403, "commands from another site's page are refused")
        if self.token:
            scheme, _, given = headers.get("Authorization", "").partition(" ")
            right = hmac.compare_digest(given.strip().encode(errors="replace"), self.token.encode())
            if scheme.lower() == "bearer" and right:
                return None
            return Refusal(401, "the token is missing or wrong; send `Authorization: Bearer TOKEN`")
        if not self.on_loopback or any(name in headers for name in _PROXY_HEADERS):
            return Refusal(
                403, "off loopback, commands need a token; set service.token_file or PRLI_TOKEN"
            )
        return self.refuse_reading(headers)


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


def _from_foreign_page(headers: Mapping[str, str]) -> bool:
    if headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        return True
    host = headers.get("Host", "").lower()
    origin = headers.get("Origin")
    return origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
