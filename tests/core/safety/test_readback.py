import math

import pytest

from prli_controller.core.safety.readback import ReadBackWatch


def first_verdict(command, position, every=1):
    """When the watch first speaks, over 300 s of ticks. `position` is None for silence."""
    watch = ReadBackWatch("u", tolerance=1.0, patience=10.0)
    for t in range(300):
        if verdict := watch.check(t, command(t)):
            assert "input u is stuck" in verdict
            return t
        if t % every == 0 and position(t) is not None:
            watch.hear(t + 0.5, position(t))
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
