import asyncio
import contextlib
import struct

import pytest
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from prli_controller.config.load import parse_config
from prli_controller.links.modbus import codec
from tests.support.links import Wire, running, tables, until
from tests.support.sims import Sim

COST = [{"address": 9}]


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({"type": "uint16", "scale": 0.01, "resolution": 0.01}, 49.99, [4999]),
        ({"type": "int16", "offset": 50, "resolution": 1}, 48, [0xFFFE]),
        ({"type": "int32", "scale": -0.001, "resolution": 1}, 100, [0xFFFE, 0x7960]),
        ({"type": "uint32", "scale": 0.001, "resolution": 1}, 100, [1, 0x86A0]),
        ({"type": "float32"}, 1.5, [0x3FC0, 0]),
        ({"type": "float32", "word_order": "little"}, 1.5, [0, 0x3FC0]),
    ],
)
def test_registers_hold_the_value(keys, value, words):
    link = {"kind": "modbus", "host": "localhost"}
    (entry,) = parse_config(tables(link, [{"address": 0} | keys], COST)).inputs
    assert codec.encode(entry, value) == words
    decoded = codec.decode(words, entry) * (entry.scale or 1) + (entry.offset or 0)
    assert decoded == pytest.approx(value)


def test_rounding_to_float32_never_passes_a_limit():
    keys = {"max": 0.1, "start": 0}
    (entry,) = parse_config(tables({"kind": "modbus", "host": "localhost"}, [keys])).inputs
    (single,) = struct.unpack(">f", struct.pack(">2H", *codec.encode(entry, 0.1)))
    assert 0.0999999 < single <= 0.1


class Device:
    """Register k reads k. Values over 90 are refused."""

    def __init__(self):
        self.writes, self.replies = [], 0
        self.spoil = lambda packet: packet

    async def _access(self, function, first, address, count, registers, written):
        if written and written[0] > 90:
            return ExcCodes.ILLEGAL_VALUE
        self.writes += [(function, *written)] if written else []
        registers[:20] = range(20)
        return None

    def _trace(self, sending, packet):
        self.replies += sending
        return self.spoil(packet) if sending else packet

    @contextlib.asynccontextmanager
    async def serving(self, folder, transport, **keys):
        blocks = [SimData(0, count=20, datatype=DataType.REGISTERS)]
        device = SimDevice(id=1, simdata=blocks, action=self._access)
        with Wire(folder / "a") as self.near, Wire(folder / "b") as far:
            self.near.join(far)
            if transport == "tcp":
                server = ModbusTcpServer(device, address=("127.0.0.1", 0), trace_packet=self._trace)
                assert await server.listen()
                keys |= {"host": "127.0.0.1", "port": server.transport.sockets[0].getsockname()[1]}
            else:
                server = ModbusSerialServer(device, port=far.path, trace_packet=self._trace)
                assert await server.listen()
                keys |= {"port": self.near.path}
            try:
                yield {"kind": "modbus", "timeout": 0.2} | keys
            finally:
                await server.shutdown()


INPUT = [{"address": 1, "resolution": 1}]


async def test_a_refused_value_takes_the_link_down_and_another_gets_through(tmp_path):
    device, signals = Device(), [*COST, {"name": "b", "address": 500}]
    async with device.serving(tmp_path, "tcp", write_multiple=True) as table:
        async with running(tables(table, INPUT, signals)) as (link, heard):
            link.send(1, {"u": 95})
            await until(lambda: not heard.up)
            assert heard.states[-1][1] == "cannot set u to 95: exception 3 (illegal value)"
            await until(lambda: heard.up)
            link.send(2, {"u": 0})
            await link.flush()
        assert device.writes == [(16, 0)]
        assert heard.rejected["no_field"]
        assert set(heard.values()) == {9}


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
async def test_a_silent_device_is_down_and_is_written_again_when_back(tmp_path, transport):
    device = Device()
    async with device.serving(tmp_path, transport) as table:
        async with running(tables(table, INPUT, COST)) as (link, heard):
            link.send(1, {"u": 5})
            await link.flush()
            device.spoil = lambda packet: b""
            await until(lambda: not heard.up)
            device.spoil = lambda packet: packet
            await until(lambda: heard.up)
            count = len(heard.readings)
            await until(lambda: len(heard.readings) > count + 2)
            assert len(device.writes) == 1, "nothing from before the outage"
            link.send(2, {"u": 5})
            await until(lambda: len(device.writes) > 1)
        assert set(device.writes) == {(6, 5)}
        assert heard.rejected["timeout"] >= 3


@pytest.mark.parametrize("mishap", ["damaged", "late"])
async def test_an_rtu_reply_is_never_taken_for_another_register_s(tmp_path, mishap):
    device, held = Device(), []

    def spoil(packet):
        if device.replies == 4:
            held.append(packet)
            return packet[:3] + b"\x55" + packet[4:] if mishap == "damaged" else b""
        if device.replies == 5 and mishap == "late":
            device.near.say_later(0.02, packet)
            return held[0]
        return packet

    device.spoil = spoil
    async with device.serving(tmp_path, "rtu") as table:
        signals = [*COST, {"name": "b", "address": 12}]
        async with running(tables(table, INPUT, signals, interval=0.005)) as (_, heard):
            await until(lambda: len(heard.readings) > 12)
        assert (set(heard.values()), set(heard.values("b"))) == ({9}, {12})
        assert heard.rejected["binary" if mishap == "damaged" else "late"]


async def test_the_native_map_is_not_written_to_a_device_that_lacks_it(tmp_path):
    device = Device()
    async with device.serving(tmp_path, "tcp") as table:
        async with running(tables(table), wait=False) as (link, heard):
            link.send(1, {"u": 0})
            await until(lambda: heard.rejected["no_field"] > 2)
        assert "give each input and signal its `address`" in heard.states[-1][1]
        assert not device.writes


async def test_the_simulator_needs_no_addresses(tmp_path):
    with Sim(tmp_path, "modbus", "quadratic") as sim:
        table = {"kind": "modbus", "host": "127.0.0.1", "port": sim.port}
        inputs = [{k: e[k] for k in ("name", "min", "max", "start")} for e in sim.config_inputs()]
        async with running(tables(table, inputs)) as (link, heard):
            link.send(1, {entry["name"]: 0.5 for entry in inputs})
            async with asyncio.timeout(30):
                await link.flush()
        assert set(sim.setpoints()[-1]["inputs"]) == {0.5}
        assert heard.readings
