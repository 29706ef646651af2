import math

import pytest

from prli_controller.config.load import parse_config
from prli_controller.links.outbox import Outbox
from prli_controller.links.readback import ReadBackWatch
from tests.support.links import tables

SERIAL = {"kind": "serial", "port": "/dev/x"}


def first_verdict(command, position, every=1):
    """When the watch first speaks, over 300 s of ticks. `position` is None for silence."""
    watch = ReadBackWatch(parse_config(tables(SERIAL, [{"read_back": {"within": 10}}], interval=1)))
    for t in range(300):
        if verdict := watch.check(t, {"u": command(t)}):
            assert "input u is stuck" in verdict
            return t
        if t % every == 0 and position(t) is not None:
            watch.hear(t + 0.5, {"u": position(t)})
    return None


def dither(t):
    return 50 + 5 * math.sin(t)


def step(t):
    return 80 if t >= 100 else 20


@pytest.mark.parametrize("every", [1, 9])
@pytest.mark.parametrize(
    ("command", "position"),
    [
        (dither, dither),
        (dither, lambda t: dither(t - 8)),
        (dither, lambda t: 50 + math.sin(t - 1.4)),
        (step, lambda t: step(t - 9) + 0.9),
        (step, lambda t: step(t) if t in (0, 108) else None),
        (dither, lambda t: 0 if t == 90 else dither(t)),
    ],
    ids=["exact", "delayed", "lagging", "slow step", "on change", "one glitch"],
)
def test_an_actuator_that_follows_is_left_alone(command, position, every):
    assert first_verdict(command, position, every) is None


@pytest.mark.parametrize(
    ("command", "position"),
    [
        (step, lambda t: 20),
        (dither, lambda t: dither(t) if t < 100 else 50),
        (dither, lambda t: dither(t) - 20 * (t >= 100)),
        (step, lambda t: 20 if t == 0 else None),
    ],
    ids=["after a step", "amid the dither", "slipped", "silent"],
)
def test_a_stuck_actuator_is_noticed(command, position):
    assert 100 < first_verdict(command, position) <= 132


def writes(keys, values, read_back=None):
    """The ticks, a second apart, at which the input is written."""
    (entry,) = parse_config(tables(SERIAL, [{"command": "$value"} | keys], interval=1)).inputs
    outbox, written = Outbox([entry], 1.0), []
    for t, value in enumerate(values):
        outbox.offer(t, {"u": value})
        if outbox.due(t):
            outbox.written(entry, value, t)
            written.append(t)
        if read_back is not None:
            outbox.compare({"u": read_back}, t)
    return written


def test_an_unchanged_value_is_rewritten_only_if_asked_for():
    assert writes({}, [1, 1, 2, 2, 2, 2, 2, 2]) == [0, 2]
    assert writes({"repeat": 2}, [1, 1, 1, 2, 2, 2, 2, 2]) == [0, 2, 3, 5, 7]


def test_a_repeat_counts_for_the_least_interval_but_never_delays_safe():
    keys = {"repeat": 3, "min_interval": 3, "safe": 0}
    assert writes(keys, [1, 1, 1, 1, 2, 2, 2]) == [0, 3, 6]
    assert writes(keys, [1, 1, 1, 1, 0, 0, 0]) == [0, 3, 4]


def test_a_write_that_the_read_back_does_not_show_is_tried_twice_more():
    keys = {"read_back": {"within": 3}}
    assert writes(keys, [9] * 20, read_back=9) == [0]
    assert writes(keys, [9] * 20, read_back=50) == [0, 3, 6]
