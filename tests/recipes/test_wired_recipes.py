import asyncio
import random
import re
import struct
import time

import pytest
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.recipes.rig import Rig
from tests.support.links import Wire, until


async def test_scpi_supply_and_meter(tmp_path):
    rig, noise, volts, errors = Rig("scpi", tmp_path), random.Random(1), [3.0], []
    asked, busy_until = 0, 0.0

    def to_supply(line):
        if line == "VOLT?":
            supply.say(f"{volts[-1]:+.8E}\n")
        elif re.fullmatch(r"VOLT \d+(\.\d{1,3})?", line):
            volts.append(float(line[5:]))
        else:
            errors.append(line)

    def to_meter(line):
        nonlocal asked, busy_until
        asked, now = asked + 1, time.monotonic()
        value = 0.25 / (1 + ((volts[-1] - 7.4) / 6) ** 2) + noise.gauss(0, 1e-4)
        value = {5: 9.9e37, 9: 9.91e37, 12: -55.0}.get(asked, value)
        # Replies keep their order, and the twelfth is later than the time-out.
        busy_until = max(busy_until, now) + (0.7 if asked == 12 else 0.002)
        meter.say_later(busy_until - now, f"{value:+.8E}VDC,+{now:.1f}SECS,+{asked}RDNG#\r\n")

    with Wire(tmp_path / "a", to_supply) as supply, Wire(tmp_path / "b", to_meter) as meter:
        rig.tables["links"]["supply"]["port"] = supply.path
        rig.tables["links"]["meter"]["port"] = meter.path
        async with rig.daemon():
            await until(lambda: rig.rejected["late"])
            await rig.reaches(7.4, 0.4)
        await until(lambda: volts[-1] == 0, "the safe value")
    assert rig.engine.loop.home == [3], "it starts from the supply's own setting"
    assert rig.rejected["sentinel"] == 2
    assert not errors


async def test_arduino(tmp_path):
    rig, noise, levels = Rig("arduino", tmp_path), random.Random(1), [0]
    banner = b"\x00\xf8\x8cr\r\nets Jun  8 2016 00:22:57\r\nload:0x3fff0030,len:1184\r\n"

    async def sketch():
        board.say(b"2,temp:21.5\r\n")
        while True:
            await asyncio.sleep(0.007)
            light = f"{4.5 / (1 + ((levels[-1] - 190) / 100) ** 2) + noise.gauss(0, 0.004):.2f}"
            light = noise.choices([light, "nan", "inf", "ovf"], [47, 1, 1, 1])[0]
            gap = noise.choice(", \t")
            board.say(f"pd:{light}{gap}temp:21.5\r\n")
            if noise.random() < 0.02:
                board.say(banner)

    def hear(line):
        levels.append(int(re.fullmatch(r"SET \d+ (\d+)", line)[1]))

    with Wire(tmp_path / "tty", hear) as board:
        rig.tables["link"]["port"] = board.path
        running = asyncio.create_task(sketch())
        async with rig.daemon():
            await rig.reaches(190, 8)
            await until(lambda: all(rig.rejected[c] for c in ("banner", "binary", "not_finite")))
        running.cancel()
        await until(lambda: levels[-1] == 0, "the safe value")


@pytest.mark.parametrize("only_the_basic_keys", [False, True])
async def test_tclab(tmp_path, only_the_basic_keys):
    rig, heater, unknown = Rig("tclab", tmp_path), [0.0], []
    if only_the_basic_keys:
        del rig.tables["inputs"][0]["answers"], rig.tables["link"]["wait_after_open"]

    def hear(line):
        if line == "T1":
            lab.say_later(0.002, f"{21 + 0.45 * heater[-1]:.2f}\r\n")
        elif line.startswith("Q1 "):
            heater.append(float(line[3:]))
            lab.say_later(0.002, f"{heater[-1] + 100:.2f}\r\n")  # would trip, if taken for T1
        else:
            unknown.append(line)

    with Wire(tmp_path / "tty", hear, b"\r\n") as lab:
        rig.tables["link"]["port"] = lab.path
        async with rig.daemon():
            await rig.reaches(24 / 0.45, 3)
    assert heater[-1] == 0
    assert not unknown


class Drive:
    """Its 32-bit values come low word first. Power for each unit of flow is least at 38 Hz."""

    def __init__(self):
        self.speeds = [2500]
        blocks = [SimData(0, count=104, datatype=DataType.REGISTERS)]
        self.device = SimDevice(id=1, simdata=blocks, action=self._access)

    async def _access(self, function, first, address, count, registers, written):
        if written:
            assert (function, address) == (6, 1)
            self.speeds.append(written[0])
        hertz = self.speeds[-1] / 100
        watts = round(2 * 38**3 / 40 + hertz**3 / 40)
        registers[1] = self.speeds[-1]
        registers[100:104] = struct.unpack("<4H", struct.pack("<if", watts, 0.3 * hertz))


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
async def test_modbus_drive(tmp_path, transport):
    rig, drive = Rig("modbus", tmp_path), Drive()
    link = rig.tables["link"]
    with Wire(tmp_path / "a") as near, Wire(tmp_path / "b") as far:
        if transport == "tcp":
            server = ModbusTcpServer(drive.device, address=("127.0.0.1", 0))
            assert await server.listen()
            link |= {"host": "127.0.0.1", "port": server.transport.sockets[0].getsockname()[1]}
        else:
            near.join(far)
            server = ModbusSerialServer(drive.device, port=far.path)
            assert await server.listen()
            del link["host"]
            link |= {"port": near.path}
        try:
            async with rig.daemon():
                await rig.reaches(38, 1.5)
        finally:
            await server.shutdown()
    assert (drive.speeds[1], drive.speeds[-1]) == (2500, 3000), "from its own speed, to safe"
    assert 2000 <= min(drive.speeds) <= max(drive.speeds) <= 5000
