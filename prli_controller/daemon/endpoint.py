"""Where a daemon listens, and the token that commands need."""

import os
import socket

from prli_controller.config.service import Address, Service
from prli_controller.errors import ServiceError

DEFAULT_ADDRESS = Address("127.0.0.1", 8750)
TOKEN_VARIABLE = "PRLI_TOKEN"
_TOKEN_LENGTHS = range(16, 513)


def open_port(service: Service) -> socket.socket:
    """A listening socket. Only a port that the user did not choose may give way to another."""
    if service.listen is None:
        try:
            return _listen(DEFAULT_ADDRESS)
        except OSError:
            return _listen(DEFAULT_ADDRESS._replace(port=0))
    try:
        return _listen(Address.parse(service.listen))
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise ServiceError(
            f"service.listen: cannot listen on {service.listen}: {reason}. "
            "Stop the program that has this port, or choose another address."
        ) from None


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    return socket.create_server(address, family=family)


def read_token(service: Service) -> str | None:
    if service.token_file is None:
        source, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "").strip()
        if not token:
            return None
    else:
        source = f"service.token_file: {service.token_file}"
        try:
            with service.token_file.open(encoding="utf-8-sig", errors="replace") as file:
                token = file.read(2 * _TOKEN_LENGTHS.stop).strip()
        except OSError as error:
            raise ServiceError(f"{source} cannot be read: {error.strerror}") from None
    if len(token) not in _TOKEN_LENGTHS or not (token.isascii() and token.isprintable()):
        raise ServiceError(
            f"{source}: a token is 16 to 512 ASCII characters on one line; "
            "`openssl rand -hex 16` makes one"
        )
    return token
