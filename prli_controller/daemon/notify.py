"""systemd's notification protocol (sd_notify). Does nothing outside systemd."""

import contextlib
import os
import socket


class Notifier:
    def __init__(self) -> None:
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path
        self._socket: socket.socket | None = None
        if path:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog = int(microseconds) / 1e6 if ours and microseconds.isdecimal() else 0.0
        """Seconds within which systemd expects each ping; 0 if it expects none."""

    def send(self, **fields: object) -> None:
        if self._socket is None:
            return
        lines = (f"{key}={' '.join(str(value).split())}" for key, value in fields.items())
        # A full or vanished socket is systemd's trouble, and no reason to stop control.
        with contextlib.suppress(OSError):
            self._socket.sendto("\n".join(lines).encode(errors="replace"), self._address)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
