"""What people write is either read as they meant it, or refused with the cause."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from prli_controller import ConfigError
from prli_controller.config.fields import seconds
from prli_controller.config.load import parse_config
from prli_controller.core.sensing.expression import Expression
from tests.support.daemon import Daemon, prli
from tests.support.links import tables

SERIAL, MQTT = {"kind": "serial", "port": "/dev/x"}, {"kind": "mqtt"}
MODBUS = {"kind": "modbus", "host": "localhost"}
REGISTER, COST = {"address": 1, "resolution": 1}, {"address": 9}
COMMAND = {"command": "S $value"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5 sec", 5),
        ("5 minutes", 300),
        ("1 Hour", 3600),
        ("20 msecs", 0.02),
        ("50μs", 5e-5),
        ("1h 30min", 5400),
        ("2 days", 172_800),
    ],
)
def test_times(text, expected):
    assert seconds(text) == expected


@pytest.mark.parametrize(
    "text", ["5m", "5", "0,5 s", "1 000 ms", "5 s 5 s", "5 s 1 h", "-5 s", "5 ss", "1h30", "5 Hz"]
)
def test_a_time_that_could_mean_two_things_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        seconds(text)


@pytest.mark.parametrize("word", ["maximise", "Minimise", "max", "minimum"])
def test_goals(word):
    assert parse_config(tables(None, cost={"goal": word})).cost.goal == f"{word[:3].lower()}imize"


@pytest.mark.parametrize(
    ("written", "meant"),
    [(r"\r\n", "\r\n"), ("CRLF", "\r\n"), ("<cr>", "\r"), (r"\x03", "\x03"), (";", ";"), ("", "")],
)
def test_terminators(written, meant):
    link = parse_config(tables(SERIAL | {"terminator": written}, [COMMAND])).link
    assert link.terminator == meant


def modbus(entry=(), **signal):
    return tables(MODBUS, [REGISTER | dict(entry)], [COST | signal])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (tables(None, service=tomllib.loads(r'data = "D:\temp\new"')), "data: .* single quotes"),
        (tables(None) | {"inputs": [{}] * 101}, "^inputs: has 101 entries, and the limit is 100$"),
        (tables(SERIAL | {"terminator": r"\q"}), "terminator: has an unknown escape"),
        (tables(SERIAL | {"terminator": ""}), "native set-points need a terminator"),
        (tables(SERIAL, [{"command": r"S $value\r"}]), "command: would send a backslash"),
        (tables(SERIAL, [{"then": ["GO"]}]), "command: missing; `then` needs it"),
        (tables(SERIAL, [COMMAND | {"then": [COST | {"value": 1}]}]), "write a line"),
        (tables(SERIAL, [COMMAND | {"then": [1]}]), r"then\[0\]: give a line"),
        (tables(SERIAL, signals=[{"pattern": "T=(.*)"}]), r"pattern: put \$value"),
        (tables(SERIAL, signals=[{"pattern": r"T\d=$value"}]), "not a regular expression"),
        (tables(SERIAL, signals=[{"pattern": "$value,$value"}]), "only once"),
        (tables(SERIAL, signals=[{"pattern": "T$value", "suffix": "C"}]), "put the unit there"),
        (tables(SERIAL, signals=[{"suffix": "m3/h"}]), "suffix: .* can never match"),
        (tables(MQTT, signals=[{"where": {}}]), "where: must not be empty"),
        (tables(MQTT, signals=[{"where": {"a": [1, 2]}}]), "where: give a one value"),
        (tables(MQTT, signals=[{"where": "idx = 15"}]), "where: must be a"),
        (tables(MQTT, [{"topic": "a", "then": ["b/# 1"]}]), r"then\[0\]: .* wildcard"),
        (modbus(where={"a": 1}), "where: is for serial or mqtt"),
        (modbus({"then": ["GO"]}), r"then\[0\]: on a modbus link"),
        (modbus({"then": [{"address": 5}]}), r"then\[0\].value: missing"),
        (modbus({"then": [{"address": 5, "valeu": 1}]}), "did you mean `value`"),
        (modbus({"then": [{"address": 5, "value": 0.5}]}), "does not fit a uint16"),
        (modbus({"then": [{"address": 1, "value": 1}]}), "overlaps"),
        (modbus(invalid=[0x80000000]), "invalid: a uint16 register can never hold 2147483648"),
        (modbus(invalid=[-3276.8], scale=0.1), "before scale and offset"),
        (modbus({"read_back": {"invalid": [0.5]}}), "read_back.invalid"),
        (modbus(trip_below=-5), "trip_below: can never trip"),
        (modbus(trip_above=95, scale=0.001), "reads from 0 to 65.535"),
    ],
)
def test_a_setting_that_cannot_do_what_it_says_is_refused(config, message):
    with pytest.raises(ConfigError, match=message):
        parse_config(config)


def cost_of(text, **values):
    inputs = [{"name": name} for name in values if name != "power"]
    config = parse_config(tables(None, inputs, cost={"value": text}))
    return config.parse_cost().evaluate(values)


@pytest.mark.parametrize(
    ("text", "others", "expected"),
    [
        ("power + heater-2", {}, 170),
        ("power + 'heater-2'", {"heater": 10}, 170),
        ("power + heater - 2", {"heater": 10}, 108),
        ("power + heater-2.5", {"heater": 10}, 107.5),
        ("power/flow (l/s) - 2nd", {"flow (l/s)": 4, "2nd": 1}, 24),
        ("power - 2 * `2`", {"2": 5}, 90),
    ],
)
def test_any_declared_name_can_be_used_in_the_cost(text, others, expected):
    assert cost_of(text, power=100, **{"heater-2": 70} | others) == expected


def test_a_name_that_could_be_arithmetic_is_refused():
    with pytest.raises(ConfigError, match="heater-2 may be a name, or arithmetic on heater"):
        cost_of("power + heater-2", power=100, heater=10, **{"heater-2": 70})


@given(st.text("ab2-+*/(. )é", min_size=1, max_size=6).map(str.strip).filter(bool))
def test_a_quoted_name_is_always_that_name(name):
    assert Expression(f"2 * '{name}' + 1", [name, "a"]).evaluate({name: 3.0}) == 7


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_check_names_inferred_signals_and_prints_on_any_console(tmp_path, encoding):
    config = Daemon(tmp_path, tables(SERIAL, [{"unit": "°Ω"}], cost={"value": "powr - u"})).config
    arguments = [config] if encoding == "ascii" else ["--help"]
    result = prli("check", *arguments, env={"PYTHONIOENCODING": encoding})
    assert (result.returncode, result.stderr) == (0, "")
    assert ("must report: powr" if encoding == "ascii" else "--mu") in result.stdout
