import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prli_controller import ConfigError, Controller
from prli_controller.config.load import parse_config
from tests.support.virtual import descent, tables

SERIAL = {"kind": "serial", "port": "loop://"}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (tables(each={"maxrate": 1}), "inputs[0].maxrate: unknown key; did you mean `max_rate`?"),
        (tables(timeing={}), "timeing: unknown key; did you mean `timing`?"),
        (tables(link=SERIAL | {"baudrate": 1}), "link.baudrate: unknown key; did you mean `baud`?"),
        (tables(link={"kind": "can"}), "link.kind: 'can' is unknown; choose"),
        (tables(each={"min": "1"}), "inputs[0].min: '1' is text; write a number"),
        (tables(each={"min": True}), "inputs[0].min: True is not a number"),
        (tables(each={"max": float("nan")}), "inputs[0].max: give a finite number"),
        (tables(each={"max": -10}), "inputs[0].max: -10 is not above min"),
        (tables(each={"start": 11}), "inputs[0].start: 11 is outside the limits; choose a value"),
        (tables(each={"safe": -11}), "inputs[0].safe: -11 is outside the limits"),
        (tables(each={"resolution": 30}), "inputs[0].resolution: fewer than two"),
        (tables(each={"name": "x"}), "inputs[1].name: 'x' is used twice"),
        (tables(each={"max": None}, link=SERIAL), "inputs[0].max: missing; a real plant needs"),
        (tables(count=0), "inputs: "),
        (tables(timing={"interval": 0}), "timing.interval: must be greater than 0"),
        (tables(timing={"interval": "20 parsecs"}), "timing.interval: '20 parsecs' is not a time"),
        (tables(timing={"stale_after": 0.01}), "timing.stale_after: must be longer than interval"),
        (descent(timing={"period": 0.1}), "timing.period: 0.1 s is too short for the sine dither"),
        (tables(timing={"period": 0.06}), "make it at least 0.1 s"),
        (descent(each={"resolution": 1}), "dither.amplitude: 0.1 would be lost"),
        (tables(dither={"amplitude": 11}), "dither.amplitude: 11 does not fit"),
        (tables(dither={"shape": "knots"}), "dither.knots: missing"),
        (tables(dither={"knots": [[1, 2, 3], [1, 2]]}), "dither.knots[1]: has 2 numbers; give 3"),
        (tables(dither={"knots": [[0, 0, 0], [1, 1, 1]]}), "give at least 4 points"),
        (tables(optimizer={"kind": "adam"}), "optimizer.kind: 'adam' is unknown; choose auto"),
        (tables(optimizer={"kind": "no.such:Rule"}), "optimizer.kind: cannot make no.such:Rule"),
        (tables(optimizer={"kind": "pathlib:Path"}), "needs the methods init, point and update"),
        (tables(optimizer={"kind": "gradient", "momentum": 0.5}), "optimizer.momentum: "),
        (tables(feasible={"kind": "ball"}), "feasible.radius: missing"),
        (tables(feasible={"kind": "ball", "center": [5, 0, 0], "radius": 1}), "inside are 4, 0, 0"),
        (tables(cost={"value": "power /"}), "cost.value: expected a name"),
        (tables(cost={"value": "u0 + 1"}), "cost.value: names no signal"),
        (
            tables(signals=[{"name": "t", "trip_below": 2, "trip_above": 1}]),
            "signals[0].trip_above",
        ),
    ],
)
def test_a_refusal_names_the_key_and_the_fix(config, message):
    with pytest.raises(ConfigError) as refusal:
        Controller.from_config(config)
    assert message in str(refusal.value)


def test_choices_take_any_case_and_times_take_units():
    plain = descent("heavy_ball", cost={"goal": "maximize"}, link=SERIAL)
    typed = descent("Heavy-Ball", cost={"goal": "MAXIMIZE"}, link=SERIAL | {"kind": "Serial"})
    typed["timing"] = {"interval": "20ms", "period": "0.016 min"}
    assert parse_config(typed) == parse_config(plain)


FULL = descent(
    "heavy_ball",
    each={"max_rate": 5.0, "resolution": 0.01, "safe": 0.0, "min_interval": 0.01},
    cost={"goal": "maximize", "value": "a / b"},
    signals=[{"name": "a", "trip_above": 3.0}],
    feasible={"kind": "intersection", "sets": [{"kind": "ball", "center": [0] * 3, "radius": 3}]},
    link=SERIAL,
)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(list(places(FULL))[1:]), ANYTHING)
def test_any_value_anywhere_gives_a_controller_or_a_config_error(path, value):
    table = config = copy.deepcopy(FULL)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    try:
        outcome = len(Controller.from_config(config).ask(0)) == len(config["inputs"])
    except ConfigError as error:
        outcome = str(error).startswith(tuple(FULL))
    assert outcome
