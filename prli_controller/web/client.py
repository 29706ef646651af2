"""Finds a running daemon and calls its HTTP API."""

import contextlib
import http.client
import json
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from prli_controller.config.errors import ConfigError
from prli_controller.config.load import service_table
from prli_controller.config.service import Address, Service
from prli_controller.daemon import endpoint
from prli_controller.errors import ServiceError
from prli_controller.journal.folder import announced_url, data_folder

_TIMEOUT = 15.0
_MAX_REPLY_BYTES = 2**24


class Refusal(ServiceError):
    """The daemon answered, and said no."""


class Client:
    """Uses no proxy and follows no redirect, so that the token goes only where it is told."""

    def __init__(self, url: str, service: Service | None = None) -> None:
        self.url = url.rstrip("/")
        self._service = service or Service()

    def status(self) -> dict[str, Any]:
        return self._request("GET", "status", None, {})

    def command(self, name: str, values: dict[str, float] | None = None) -> dict[str, Any]:
        """The status after the command. Raises Refusal if it is refused."""
        token = endpoint.read_token(self._service)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return self._request("POST", name, values and json.dumps({"inputs": values}), headers)

    def _request(
        self, method: str, name: str, body: Any, headers: dict[str, str]
    ) -> dict[str, Any]:
        try:
            parts = urlsplit(self.url)
            secure = parts.scheme == "https"
            connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
            with contextlib.closing(connect(parts.netloc, timeout=_TIMEOUT)) as connection:
                connection.request(method, f"{parts.path}/api/{name}", body or None, headers)
                text = connection.getresponse().read(_MAX_REPLY_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "strerror", None) or error
            raise ServiceError(f"no daemon answers at {self.url}: {reason}") from None
        with contextlib.suppress(ValueError, TypeError):
            reply = json.loads(text)
            if "error" in reply:
                raise Refusal(f"refused: {reply['error']}")
            if {"mode", "estimate", "config"} <= set(reply):
                return dict(reply)
        raise ServiceError(f"what answers at {self.url} is not a prli daemon")


def find_daemon(target: str | None) -> Client:
    """`target` is a config file, a URL or HOST:PORT; None means the default address."""
    if target is None:
        return Client(endpoint.DEFAULT_ADDRESS.url)
    if target.startswith(("http://", "https://")):
        return Client(target)
    path = Path(target)
    if not path.exists():
        with contextlib.suppress(ValueError):
            return Client(Address.parse(target).url)
        raise ConfigError(f"{target}: no such file; give a config file, a URL or HOST:PORT")
    try:
        return _daemon_of(path, service_table(path))
    except ConfigError:
        # The file may be half edited, and its daemon must still be reachable.
        with contextlib.suppress(ServiceError):
            return _daemon_of(path, Service())
        raise


def _daemon_of(path: Path, service: Service) -> Client:
    chosen = service.listen and Address.parse(service.listen)
    announced = announced_url(data_folder(service, path))
    if chosen and chosen.port and announced in (None, chosen.url):
        return Client(chosen.url, service)
    # An address that the user did not choose may by now belong to another plant's daemon.
    client = Client(announced or endpoint.DEFAULT_ADDRESS.url, service)
    with contextlib.suppress(ServiceError):
        if client.status()["config"] == str(path.resolve()):
            return client
    raise ServiceError(f"no daemon is running {path}; start one with `prli run`")
