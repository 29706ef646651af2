"""The native line protocol, over a pty or a TCP socket."""

import asyncio
from contextlib import suppress
from pathlib import Path

from plant_sims.servers.device import LONGEST_COMMAND, Announce, Device, Send
from plant_sims.servers.terminal import Terminal

_MOST_UNSENT_BYTES = 65_536


class CommandReader:
    """Cuts one client's bytes into lines, and obeys `SET seq value...`."""

    def __init__(self, device: Device, reply: Send) -> None:
        self._device, self._reply = device, reply
        self._unfinished = b""

    def feed(self, data: bytes) -> None:
        *lines, rest = (self._unfinished + data).split(b"\n")
        # One byte too many is enough to mark a line as overlong.
        self._unfinished = rest[: LONGEST_COMMAND + 1]
        for line in lines:
            if self._obey(line):
                self._device.answer(self._reply)
            elif line.strip():
                self._device.refuse(line)

    def _obey(self, line: bytes) -> bool:
        try:
            word, seq, *values = line.split()
            setpoint = int(seq), [float(value) for value in values]
        except ValueError:
            return False
        return word == b"SET" and len(line) <= LONGEST_COMMAND and self._device.accept(*setpoint)


async def serve_pty(device: Device, announce: Announce, path: Path | None) -> None:
    def send(line: bytes) -> None:
        terminal.write(line + b"\r\n")

    with Terminal(CommandReader(device, send).feed, path) as terminal:
        announce({"port": terminal.name})
        await device.stream(send)


async def serve_socket(device: Device, announce: Announce, host: str, port: int) -> None:
    clients: set[asyncio.StreamWriter] = set()

    def send(line: bytes) -> None:
        for client in clients:
            unsent = client.transport.get_write_buffer_size()
            if not client.is_closing() and unsent < _MOST_UNSENT_BYTES:
                client.write(line + b"\r\n")

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        commands = CommandReader(device, send)
        clients.add(writer)
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(65536):
                commands.feed(data)
        clients.discard(writer)
        writer.close()

    server = await asyncio.start_server(attend, host, port)
    try:
        announce({"port": f"socket://{host}:{server.sockets[0].getsockname()[1]}"})
        await device.stream(send)
    finally:
        server.close()
