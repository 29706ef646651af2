"""Opens and closes a port off the event loop."""

import asyncio
import contextlib
import errno
import os
import socket
from collections.abc import AsyncIterator
from urllib.parse import urlsplit

import serial

from prli_controller.config.links import Uart
from prli_controller.links.base import LinkError
from prli_controller.links.stream.ports import DescriptorPort, Port, ThreadPort
from prli_controller.links.threads import in_thread

_CONNECT_TIMEOUT = 5.0
_CLOSE_TIMEOUT = 1.0
# A peer that lost power is noticed within about ten seconds.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 4,
    "TCP_KEEPINTVL": 2,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 10_000,
}


@contextlib.asynccontextmanager
async def open_port(url: str, uart: Uart) -> AsyncIterator[Port]:
    """Raises LinkError where trying again is pointless, and OSError otherwise."""
    device = await in_thread(lambda: _open(url, uart), discard=lambda late: late.close())
    port: Port
    if isinstance(device, socket.socket) or (os.name == "posix" and type(device) is serial.Serial):
        port = DescriptorPort(device)
    else:
        port = ThreadPort(device)
    try:
        yield port
    finally:
        port.detach()
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_CLOSE_TIMEOUT):
                await in_thread(port.close)


def _open(url: str, uart: Uart) -> serial.Serial | socket.socket:
    try:
        # pyserial's own socket:// gives no way to set options, and sleeps when it closes.
        if url.lower().startswith("socket://") and os.name == "posix":
            return _connect(url)
        return serial.serial_for_url(
            url,
            baudrate=uart.baud,
            bytesize=uart.data_bits,
            parity=uart.parity[0].upper(),
            stopbits=uart.stop_bits,
            rtscts=uart.rtscts,
            timeout=0.1,
            exclusive=True,
        )
    except ValueError as error:
        raise LinkError(f"cannot use {url}: {error}") from None
    except Exception as error:  # pyserial lets termios.error and others through
        code = getattr(error, "errno", None)
        if code in (errno.EWOULDBLOCK, errno.EBUSY):
            raise LinkError(f"{url} is in use by another program; stop that one first") from None
        reason = os.strerror(code) if code and code > 0 else str(error)
        if code == errno.EACCES:
            reason += "; add this user to the port's group, often dialout"
        raise ConnectionError(f"cannot open {url}: {reason}") from None


def _connect(url: str) -> socket.socket:
    parts = urlsplit(url)
    connection = socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_TIMEOUT)
    connection.setblocking(False)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _TCP_OPTIONS.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return connection
