"""A plant as Modbus registers, over TCP or as RTU over a pty. docs/simulator.md has the map."""

import asyncio
import struct
from collections.abc import Sequence
from pathlib import Path

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from plant_sims.servers.device import Announce, Device
from plant_sims.servers.terminal import Terminal

INPUTS_AT, SIGNALS_AT, SHARES_AT = 0, 1000, 2000
FULL_SCALE = 10_000
_LARGEST_FLOAT = 3.4e38


class Registers:
    def __init__(self, device: Device, word_order: str) -> None:
        self._device = device
        self._word_step = 1 if word_order == "big" else -1
        simulation = device.simulation
        self._inputs = simulation.plant.inputs
        names = simulation.plant.measure(simulation.applied, 0.0)
        self._signals = ["cost", *(name for name in names if name != "cost")]

    def describe(self) -> dict[str, int]:
        """The address of each float."""
        inputs = {entry.name: INPUTS_AT + 2 * k for k, entry in enumerate(self._inputs)}
        return inputs | {name: SIGNALS_AT + 2 * k for k, name in enumerate(self._signals)}

    def build(self) -> SimDevice:
        words = DataType.REGISTERS
        blocks = [
            SimData(INPUTS_AT, count=2 * len(self._inputs), datatype=words),
            SimData(SIGNALS_AT, count=2 * len(self._signals), datatype=words, readonly=True),
            SimData(SHARES_AT, count=len(self._inputs), datatype=words),
        ]
        return SimDevice(id=0, simdata=blocks, action=self._access)

    def impair(self, sending: bool, packet: bytes) -> bytes:
        if not sending:
            return packet
        return b"" if self._device.silent else (self._device.draw_junk() or packet)[:256]

    async def _access(
        self,
        function: int,
        first_address: int,
        address: int,
        count: int,
        registers: list[int],
        written: Sequence[int] | None,
    ) -> ExcCodes | None:
        if function not in (3, 4, 6, 16, 23):
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            return self._write(address, written)
        applied = self._device.simulation.applied
        if address >= SHARES_AT:
            pairs = zip(applied, self._inputs, strict=True)
            shares = [min(max((u - i.min) / (i.max - i.min), 0), 1) for u, i in pairs]
            start, words = SHARES_AT, [round(share * FULL_SCALE) for share in shares]
        elif address < SIGNALS_AT:
            start, words = INPUTS_AT, self._encode(applied)
        elif signals := self._device.read():
            start, words = SIGNALS_AT, self._encode([signals[name] for name in self._signals])
        else:
            return ExcCodes.DEVICE_BUSY
        registers[start : start + len(words)] = words
        return None

    def _write(self, address: int, words: Sequence[int]) -> ExcCodes | None:
        inputs = list(self._device.simulation.applied)
        if address >= SHARES_AT:
            for index, word in enumerate(words, address - SHARES_AT):
                entry = self._inputs[index]
                inputs[index] = entry.min + (entry.max - entry.min) * word / FULL_SCALE
        elif address % 2 or len(words) % 2:
            self._device.refuse(f"half a float at register {address}".encode())
            return ExcCodes.ILLEGAL_ADDRESS
        else:
            for k in range(0, len(words), 2):
                packed = struct.pack(">2H", *words[k : k + 2][:: self._word_step])
                (inputs[(address + k) // 2],) = struct.unpack(">f", packed)
        if self._device.accept(None, inputs):
            return None
        self._device.refuse(str(inputs).encode())
        return ExcCodes.ILLEGAL_VALUE

    def _encode(self, values: Sequence[float]) -> list[int]:
        packed = (struct.pack(">f", min(max(v, -_LARGEST_FLOAT), _LARGEST_FLOAT)) for v in values)
        return [word for four in packed for word in struct.unpack(">2H", four)[:: self._word_step]]


async def serve_tcp(registers: Registers, announce: Announce, host: str, port: int) -> None:
    server = ModbusTcpServer(registers.build(), address=(host, port), trace_packet=registers.impair)
    if not await server.listen():
        raise OSError(f"cannot listen on {host}:{port}")
    try:
        assert isinstance(server.transport, asyncio.Server)
        port = server.transport.sockets[0].getsockname()[1]
        announce({"host": host, "port": port, "registers": registers.describe()})
        await asyncio.Event().wait()
    finally:
        server.close()


async def serve_rtu(registers: Registers, announce: Announce, path: Path | None) -> None:
    def to_server(data: bytes) -> None:
        server_end.write(data)

    # pymodbus opens a port by name, as the client does, so two ptys are joined back to back.
    with Terminal(to_server, path) as client_end, Terminal(client_end.write) as server_end:
        server = ModbusSerialServer(
            registers.build(), port=server_end.name, trace_packet=registers.impair
        )
        if not await server.listen():
            raise OSError(f"cannot open {server_end.name}")
        try:
            announce({"port": client_end.name, "registers": registers.describe()})
            await asyncio.Event().wait()
        finally:
            server.close()
