"""The manual's PyVISA driver, against a simulated supply and meter."""

import json
import math

import pytest
import pyvisa

from tests.links.drivers.common import example, goes_down_and_up, is_near
from tests.support.in_process import InProcess

ENDS = {"GPIB INSTR": {"q": "\n", "r": "\n"}}
VOLTS = {
    "default": 3.0,
    "getter": {"q": "VOLT?", "r": "{:+.8E}"},
    "setter": {"q": "VOLT {:.3f}"},
    "specs": {"min": 0, "max": 12, "type": "float"},
}
READING = {"default": 0.0, "getter": {"q": "READ?", "r": "{:+.8E}"}, "specs": {"type": "float"}}
INSTRUMENTS = {
    "spec": "1.0",
    "devices": {
        "supply": {"eom": ENDS, "properties": {"volts": VOLTS}},
        "meter": {"eom": ENDS, "properties": {"reading": READING}},
    },
    "resources": {"GPIB0::5::INSTR": {"device": "supply"}, "GPIB0::22::INSTR": {"device": "meter"}},
}


@pytest.fixture
def backend(tmp_path):
    (tmp_path / "bench.yaml").write_text(json.dumps(INSTRUMENTS))
    return f"{tmp_path / 'bench.yaml'}@sim"


async def test_the_loop_closes_survives_a_power_cut_and_stops_at_safe(tmp_path, backend):
    manager = pyvisa.ResourceManager(backend)
    supply, meter = (manager.visalib.devices[name] for name in INSTRUMENTS["resources"])
    volts, reading = supply._properties["volts"], meter._properties["reading"]
    # The simulator has no arithmetic, so the experiment between the two is wired in here.
    reading.get_value = lambda: math.cos((volts.get_value() - 7.4) / 8 * math.pi / 2) ** 2

    async def switch_off():
        supply.write = lambda data: None

    async def switch_on():
        volts.init_value(0.0)
        del supply.write

    (tmp_path / "bench.py").write_text(example("python", "pyvisa").replace("2000", "300"))
    tables = example("toml", "bench.py:Bench") | {"timing": {"interval": 0.02}}
    tables["link"]["options"]["backend"] = backend
    async with InProcess(tables, tmp_path).daemon() as rig:
        await rig.reaches(is_near(7.4, 0.5))
        await goes_down_and_up(rig, switch_off, switch_on)
        await rig.reaches(is_near(7.4, 0.5))
    assert volts.get_value() == 0
    manager.close()
