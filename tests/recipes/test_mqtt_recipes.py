import contextlib

import pytest

from tests.recipes import emulated_mqtt as devices
from tests.recipes.rig import Rig
from tests.support.broker import Broker
from tests.support.links import until


@pytest.fixture
def closed_loop(tmp_path):
    @contextlib.asynccontextmanager
    async def close(recipe, kind, tolerance):
        rig = Rig(recipe, tmp_path)
        with Broker(tmp_path) as broker:
            rig.tables["link"] |= {"host": broker.host, "port": broker.port}
            async with kind(rig.second).on(broker) as device, rig.daemon():
                await rig.reaches(device.best, tolerance)
                yield rig, device
        (entry,) = rig.tables["inputs"]
        assert entry["min"] <= min(device.levels) <= max(device.levels) <= entry["max"]
        assert not device.abuse

    return close


async def test_tasmota(closed_loop):
    async with closed_loop("tasmota", devices.Tasmota, 4) as (rig, device):
        assert device.levels[0] == 25, "it starts from the dimmer's own level"
        await device.say("tele/DEVICE/LWT", "Offline", retain=True)
        await rig.is_in("holding")
        await device.boot()
        await rig.is_in("seeking")
        await until(lambda: not device.saves)


async def test_zigbee2mqtt(closed_loop):
    async with closed_loop("zigbee2mqtt", devices.Zigbee2Mqtt, 10) as (rig, _):
        assert rig.rejected["duplicate"]


async def test_esphome(closed_loop):
    async with closed_loop("esphome", devices.EspHome, 4) as (rig, device):
        assert device.levels[0] == 30
        assert rig.rejected["retained"]
        await until(lambda: rig.rejected["not_finite"])


async def test_shelly(closed_loop):
    async with closed_loop("shelly", devices.Shelly, 4) as (rig, _):
        assert not rig.rejected["no_field"]


async def test_victron(closed_loop):
    async with closed_loop("victron", devices.Victron, 100) as (rig, device):
        device.gone_as = '{"value":null}'
        await until(lambda: rig.rejected["not_finite"])
        device.gone_as = ""
        await rig.is_in("holding")
        writes = len(device.levels)
        await until(lambda: len(device.levels) > writes + 2, "the held set-point to be renewed")
        device.gone_as = None
        await rig.is_in("seeking")
    assert device.level == 200


async def test_opendtu(closed_loop):
    async with closed_loop("opendtu", devices.OpenDtu, 25) as (rig, device):
        await device.load("unavailable")
        await rig.is_in("holding")
        await device.load("430.0")
        await rig.is_in("seeking")


async def test_a_jammed_actuator_trips_the_loop(tmp_path):
    rig = Rig("esphome", tmp_path)
    rig.tables["inputs"][0]["read_back"]["within"] = 0.2
    device = devices.EspHome(rig.second)
    device.move = device.levels.append
    with Broker(tmp_path) as broker:
        rig.tables["link"] |= {"host": broker.host, "port": broker.port}
        async with device.on(broker), rig.daemon():
            await rig.is_in("tripped")
    assert "input fan is stuck" in rig.engine.loop.reason
