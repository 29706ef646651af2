import asyncio
import math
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
        # A modulator's transmission, with 8 V from a null to a peak.
        value = 0.25 * math.cos((volts[-1] - 7.4) / 8 * math.pi / 2) ** 2 + noise.gauss(0, 1e-4)
        value = {5: 9.9e37, 9: 9.91e37, 12: -55.0}.get(asked, value)
        # Replies keep their order, and the twelfth is later than the time-out.
        busy_until = max(busy_until, now) + (0.7 if asked == 12 else 0.002)
        meter.say_later(busy_until - now, f"{value:+.8E}VDC,+{now:.1f}SECS,+{asked}RDNG#\r\n")

    with Wire(tmp_path / "a", to_supply) as supply, Wire(tmp_path / "b", to_meter) as meter:
        rig.tables["links"]["supply"]["port"] = supply.path
        rig.tables["links"]["meter"]["port"] = meter.path
        async with rig.daemon():
            await until(lambda: rig.rejected["late"])
            await rig.reaches(lambda level: abs(level - 7.4) < 0.5)
        await until(lambda: volts[-1] == 0, "the safe value")
    assert volts[1] == 3, "it starts from the supply's own setting"
    assert rig.rejected["sentinel"] == 2
    assert not errors


async def test_arduino(tmp_path):
    rig, noise, levels = Rig("arduino", tmp_path), random.Random(1), [0]
    banner = b"\x00\xf8\x8cr\r\nets Jun  8 2016 00:22:57\r\nload:0x3fff0030,len:1184\r\n"

    async def sketch():
        board.say(b"2,temp:21.5\r\n")
        while True:
            await asyncio.sleep(0.007)
            # A Gaussian beam, steered across a photodiode.
            light = (
                f"{4.5 * math.exp(-(((levels[-1] - 190) / 90) ** 2)) + noise.gauss(0, 0.004):.2f}"
            )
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
            await rig.reaches(lambda level: abs(level - 190) < 10)
            await until(lambda: all(rig.rejected[c] for c in ("banner", "binary", "not_finite")))
        running.cancel()
        await until(lambda: levels[-1] == 0, "the safe value")


class Lab:
    """The TCLab firmware, on the thermal model of the `tclab` package."""

    def __init__(self, second):
        self.second, self.at = second, time.monotonic()
        self.power, self.unknown, self.noise = 0.0, [], random.Random(1)
        self.temperatures = set()
        self.heater = self.other_heater = self.sensor = 21.0

    def _warm(self):
        while self.at < time.monotonic():  # in steps of one of its seconds
            self.at += self.second
            across = (self.heater - self.other_heater) / 100
            self.heater += 200 * self.power / 5720 + (21 - self.heater) / 20 - across
            self.other_heater += (21 - self.other_heater) / 20 + across
            self.sensor += (self.heater - self.sensor) / 140

    def answer(self, line):
        self._warm()
        if line == "T1":
            counts = round((self.sensor + self.noise.gauss(0, 0.2) + 50) / 0.3223)
            self.temperatures.add(celsius := round(counts * 0.3223 - 50, 2))
            return f"{celsius:.2f}"
        if line.startswith("Q1 "):
            self.power = min(max(float(line[3:]), 0), 100)
            return f"{self.power:.2f}"
        self.power = 0.0
        self.unknown.append(line)
        return line


@pytest.mark.parametrize("only_the_basic_keys", [False, True])
async def test_tclab(tmp_path, only_the_basic_keys):
    rig = Rig("tclab", tmp_path, interval=0.05)
    lab, readings = Lab(rig.second), []
    if only_the_basic_keys:
        del rig.tables["inputs"][0]["answers"], rig.tables["link"]["wait_after_open"]

    def hear(line):
        readings.extend(filter(None, rig.engine.loop.status()["signals"].values()))
        wire.say_later(0.001, lab.answer(line) + "\r\n")

    with Wire(tmp_path / "tty", hear, b"\r\n") as wire:
        rig.tables["link"]["port"] = wire.path
        async with rig.daemon():
            if only_the_basic_keys:
                await until(lambda: rig.engine.counters.readings > 100)
                assert set(readings) <= lab.temperatures, "no answer to Q1 is taken for T1"
            else:
                await rig.reaches(lambda level: abs(21 + 0.6 * level - 45) < 2)
    assert lab.power == 0
    assert not lab.unknown


class Drive:
    """A centrifugal pump that lifts nothing below 33 Hz. 32-bit values come low word first."""

    def __init__(self, hertz):
        self.speeds, self.noise = [100 * hertz], random.Random(1)
        blocks = [SimData(0, count=104, datatype=DataType.REGISTERS)]
        self.device = SimDevice(id=1, simdata=blocks, action=self._access)

    @staticmethod
    def flow(hertz):
        return 0.8 * math.sqrt(max(hertz**2 - 33**2, 0))

    @classmethod
    def kilowatts(cls, hertz):
        return 2.0 * (hertz / 50) ** 3 + 2.0 * (hertz / 50) ** 2 * cls.flow(hertz) / 30

    @classmethod
    def water_per_kwh(cls, hertz):
        return cls.flow(hertz) / cls.kilowatts(hertz)

    async def _access(self, function, first, address, count, registers, written):
        if written:
            assert (function, address) == (6, 1)
            self.speeds.append(written[0])
        hertz = self.speeds[-1] / 100
        watts = round(1000 * self.kilowatts(hertz) * self.noise.gauss(1, 0.001))
        flow = self.flow(hertz) * self.noise.gauss(1, 0.001)
        registers[1] = self.speeds[-1]
        registers[100:104] = struct.unpack("<4H", struct.pack("<if", watts, flow))


@pytest.mark.parametrize(("transport", "hertz"), [("tcp", 31), ("tcp", 50), ("rtu", 45)])
async def test_modbus_pump(tmp_path, transport, hertz):
    rig, drive = Rig("modbus", tmp_path), Drive(hertz)
    best = max(drive.water_per_kwh(tenths / 10) for tenths in range(300, 501))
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
                await rig.reaches(lambda level: drive.water_per_kwh(level) > 0.98 * best)
        finally:
            await server.shutdown()
    assert (drive.speeds[1], drive.speeds[-1]) == (100 * hertz, 4500), "from its own speed, to safe"
    assert 3000 <= min(drive.speeds) <= max(drive.speeds) <= 5000
