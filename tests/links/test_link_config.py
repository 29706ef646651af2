import tomllib

import pytest

from prli_controller.config.errors import ConfigError
from prli_controller.config.load import parse_config
from prli_controller.links.base import LinkError
from prli_controller.links.factory import create_links
from prli_controller.recipes import recipes
from tests.support.links import Heard, running, tables, until

SERIAL, MQTT = {"kind": "serial", "port": "/dev/x"}, {"kind": "mqtt"}
MODBUS = {"kind": "modbus", "host": "localhost"}
COST = [{"address": 9}]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (tables(SERIAL, [{"topic": "a"}]), r"inputs\[0\].topic: is for mqtt links"),
        (tables(SERIAL, [{"command": "Q1"}]), r"command: put \$value"),
        (tables(SERIAL, [{"command": "Q $value"}, {}]), r"inputs\[1\].command: missing"),
        (tables(SERIAL, [{"scale": 2}]), "command: missing; `scale` needs it"),
        (tables(SERIAL, signals=[{"poll": 1}]), "query: missing"),
        (tables(SERIAL, signals=[{"scale": 0}]), "scale: must not be zero"),
        (tables(SERIAL, [{"link": "x"}]), "link: 'x' is unknown; choose from main"),
        (tables(SERIAL, links={"b": SERIAL}), "links.b.port: link 'main' has this port"),
        (tables(None, links={"a": SERIAL, "b": MQTT}), "add one named 'cost'"),
        (tables(SERIAL | {"port": "socket://box"}), "port: give a host and a port"),
        (tables(MQTT, [{"topic": "a/#"}]), "topic: a wildcard"),
        (tables(MQTT, signals=[{"topic": "a/#/b"}]), "# the last level"),
        (tables(MQTT, [{"topic": "a"}, {"topic": "a"}]), "written in the same way"),
        (tables(MQTT, [{"topic": "a", "read_back": True}]), "read_back: needs the topic"),
        (tables(MQTT, [{"topic": "a", "repeat": 1, "min_interval": 2}]), "repeat: is shorter"),
        (tables(MQTT | {"password_env": "P"}), "username: missing"),
        (tables({"kind": "modbus"}), "host: missing"),
        (tables(MODBUS, [{"address": 1}], COST), "set resolution = 1,"),
        (tables(MODBUS, [{"address": 1, "scale": 0.1, "resolution": 0.25}], COST), "= 0.1,"),
        (tables(MODBUS, [{"address": 1, "resolution": 1, "offset": 0.5}], COST), "offset: must"),
        (tables(MODBUS, [{"address": 1, "resolution": 1, "min": -1}], COST), "min: is -1 in"),
        (tables(MODBUS, [{"address": 1, "resolution": 1, "scale": 0.001}], COST), "max: is 100000"),
        (tables(MODBUS, [{"min": 1e9, "max": 1e9 + 99, "start": 1e9}]), "steps of 64"),
        (tables(MODBUS, [{"address": 1, "resolution": 1}]), "add one named 'cost'"),
        (tables(MODBUS, [{}], COST), r"inputs\[0\].address: missing"),
        (tables(MODBUS, [{"address": k, "type": "float32"} for k in (1, 2)], COST), "overlaps"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused_by_key(config, message):
    with pytest.raises(ConfigError, match=message):
        parse_config(config)


@pytest.mark.parametrize(
    "link",
    [
        MQTT | {"username": "me", "password": "s3cr3t"},
        MQTT | {"host": "mqtt://me:s3cr3t@broker"},
        MQTT | {"username": "me", "password_env": "s3cr3t!"},
        SERIAL | {"port": "socket://me:s3cr3t@box:1"},
    ],
)
def test_a_secret_in_the_file_is_refused_and_not_repeated(link):
    with pytest.raises(ConfigError) as refusal:
        parse_config(tables(link))
    assert "s3cr3t" not in str(refusal.value)


def test_relative_paths_are_beside_the_config(tmp_path):
    links = {
        "a": SERIAL | {"port": "tty"},
        "b": MQTT | {"ca_file": "ca.pem"},
        "c": {"kind": "sim", "plant": "own.py:plant"},
        "d": {"kind": "modbus", "port": "bus"},
        "e": SERIAL | {"port": "COM3"},
    }
    found = parse_config(tables(SERIAL, links=links), tmp_path).links
    paths = [found["a"].port, found["b"].ca_file, found["c"].plant, found["d"].port]
    assert paths == [str(tmp_path / name) for name in ("tty", "ca.pem", "own.py:plant", "bus")]
    assert found["e"].port == "COM3"


@pytest.mark.parametrize("name", recipes())
def test_a_recipe_is_valid_and_survives_being_stored(name):
    config = parse_config(tomllib.loads(recipes()[name]))
    assert parse_config(config.model_dump(mode="json")) == config


def test_inputs_and_signals_go_to_their_links():
    signals = [{"link": "meter", "topic": "t"}, {"name": "temp"}]
    config = parse_config(tables(SERIAL, signals=signals, links={"meter": MQTT}))
    found = [(link.name, link.inputs, link.signals) for link in create_links(config, Heard())]
    assert found == [("main", ("u",), ("temp",)), ("meter", (), ("cost",))]


async def test_a_simulated_plant_follows_its_set_points(tmp_path):
    (tmp_path / "own.py").write_text("def plant(u, *_):\n    return 2 * u[0]\n")
    options = {"inputs": [{"name": "u", "min": 0, "max": 100, "start": 5}]}
    link = {"kind": "sim", "plant": f"{tmp_path}/own.py:plant", "options": options}
    async with running(tables(link | {"impairments": {"quantum": 4}})) as (sim, heard):
        sim.send(1, {"u": 20.5})
        await until(lambda: heard.values()[-1:] == [40])
    with pytest.raises(LinkError, match=r"impairments\.nois: unknown key"):
        create_links(parse_config(tables(link | {"impairments": {"nois": 4}})), Heard())
