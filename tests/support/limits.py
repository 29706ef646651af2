"""Checks limits on what a simulator process received."""

import itertools

from tests.support.tools import wait_for

# Safe lies far from the optimum, so that a stop has a ramp to make.
LIMITS = {"min": -3.0, "max": 6.0, "resolution": 0.001, "max_rate": 100.0, "safe": -2.0}


def assert_within_limits(setpoints, interval, limits=LIMITS):
    """Arrival times bunch on a busy machine, so the rate is held to a step for each tick.

    Ticks may go unseen while a link fails. Where `seq` goes back, the daemon was killed and
    resumed from an earlier moment, so there the step is held to the time that has passed.
    """
    assert len(setpoints) > 20
    for value in (value for record in setpoints for value in record["inputs"]):
        assert limits["min"] <= value <= limits["max"]
        assert abs(value / limits["resolution"] - round(value / limits["resolution"])) < 1e-6
    for before, after in itertools.pairwise(setpoints):
        ticks = after["seq"] - before["seq"]
        seconds = ticks * interval if ticks > 0 else max(after["t"] - before["t"], interval)
        step = max(abs(a - b) for a, b in zip(before["inputs"], after["inputs"], strict=True))
        assert step <= limits["max_rate"] * seconds + 1e-9, (before, after)


def received_until_safe(sim):
    """All set-points, once the last of them is `safe`."""
    wait_for(lambda: set(sim.setpoints()[-1]["inputs"]) == {LIMITS["safe"]}, "safe to arrive")
    return sim.setpoints()
