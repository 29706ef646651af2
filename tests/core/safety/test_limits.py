"""Whatever the readings, times and commands, nothing sent breaks a limit."""

import contextlib
import json
import math

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from prli_controller.config.build import build_loop
from prli_controller.config.load import parse_config
from prli_controller.core.safety.limiter import InputLimits, Limiter
from prli_controller.core.safety.modes import Refused

INTERVAL = 0.1
INPUTS = [
    {"name": "free", "min": -1.0, "max": 2.0, "start": 2.0},
    {"name": "slow", "min": -5.0, "max": 5.0, "start": 0.0, "max_rate": 3.0, "safe": -5.0},
    {"name": "grid", "min": 0.05, "max": 7.33, "start": 1.0, "resolution": 0.1, "max_rate": 2.5},
    {"name": "crawl", "min": 0, "max": 9, "start": 3, "resolution": 1, "max_rate": 4, "safe": 0},
]
TUNINGS = [
    {},
    {"optimizer": {"kind": "heavy_ball", "step": 1e9, "momentum": 0.99}},
    {"optimizer": {"kind": "nesterov"}, "oracle": {"kind": "integral"}},
]
REGIONS = [{}, {"feasible": {"kind": "ball", "radius": 5.0}}]
ANY_NUMBER = st.floats() | st.floats(-10, 10)


class AnyHistory(RuleBasedStateMachine):
    @initialize(tuning=st.sampled_from(TUNINGS), region=st.sampled_from(REGIONS))
    def start(self, tuning, region):
        period = {"period": 3.0} if tuning else {}
        tables = {
            "inputs": INPUTS,
            "signals": [{"name": "heat", "trip_above": 5.0, "hold": True}],
            "timing": {"interval": INTERVAL} | period,
        }
        self.config = parse_config(tables | tuning | region)
        self.loop = build_loop(self.config)
        self.t = 0.0
        self.last = self.loop.ask(0.0)
        self.changed_at = dict.fromkeys(self.config.input_names, 0.0)
        self.loop.tell_signals(0.0, {"heat": 0.0})

    def ask(self, t):
        sent = self.loop.ask(t)
        elapsed = max(t - self.t, 0) if math.isfinite(t) else 0
        self.t = t if elapsed else self.t
        for entry, value, before in zip(INPUTS, sent, self.last, strict=True):
            assert entry["min"] <= value <= entry["max"]
            steps = value / entry.get("resolution", value or 1)
            assert steps == pytest.approx(round(steps), abs=1e-9)
            if "max_rate" in entry and value != before:
                rate, rested = entry["max_rate"], self.t - self.changed_at[entry["name"]]
                stride = max(rate * min(elapsed, INTERVAL), entry.get("resolution", 0))
                assert abs(value - before) <= min(stride, rate * rested) + 1e-6
                self.changed_at[entry["name"]] = self.t
        if self.config.feasible and self.loop.mode != "tripped":
            assert np.linalg.norm(sent) <= 5 + 1e-9 or np.linalg.norm(self.last) > 5
        assert "the algorithm failed" not in self.loop.reason
        self.last = sent

    @rule(ticks=st.integers(1, 40), slope=st.floats(-1e9, 1e9), noise=st.floats(0, 1e3))
    def run(self, ticks, slope, noise):
        for error in np.random.default_rng(ticks).normal(size=ticks):
            self.ask(self.t + INTERVAL)
            self.loop.tell(self.t, float(slope * self.last.sum() + noise * error))

    @rule(wait=st.floats(-1, 100) | st.sampled_from([0, math.nan, math.inf, -math.inf]))
    def ask_at_any_time(self, wait):
        self.ask(self.t + wait)

    @rule(delay=ANY_NUMBER, cost=ANY_NUMBER, seq=st.none() | st.integers())
    def tell_anything(self, delay, cost, seq):
        self.loop.tell(self.t - delay, cost, seq)

    @rule(heat=ANY_NUMBER)
    def report_heat(self, heat):
        self.loop.tell_signals(self.t, {"heat": heat})

    @rule(
        name=st.sampled_from(["pause", "resume", "resume", "manual", "reset", "reset", "fly"]),
        values=st.dictionaries(st.sampled_from(["free", "slow", "grid", "crawl", "x"]), ANY_NUMBER),
    )
    def command(self, name, values):
        with contextlib.suppress(Refused):
            self.loop.command(self.t, name, values)

    @rule()
    def lose_the_link(self):
        self.loop.set_connected(self.t, False)
        before = self.last
        self.ask(self.t + INTERVAL)
        assert (self.last == before).all()
        self.loop.set_connected(self.t, True)

    @rule()
    def reload(self):
        self.loop, old = build_loop(self.config), self.loop
        self.loop.take_over(self.t, old)

    @rule()
    def restart(self):
        stored = json.loads(json.dumps(self.loop.snapshot(), allow_nan=False))
        self.loop = build_loop(self.config)
        self.loop.restore(stored)
        self.ask(self.t)
        self.loop.tell_signals(self.t, {"heat": 0.0})


TestAnyHistory = AnyHistory.TestCase
TestAnyHistory.settings = settings(max_examples=100, stateful_step_count=30)


def test_grid_values_are_the_decimals_that_a_person_would_write():
    limiter = Limiter([InputLimits(0.05, 0.95, resolution=0.1)], INTERVAL, [0.3])
    assert [limiter.limit(0, [value])[0] for value in (0.31, -1, 9, 0.68)] == [0.3, 0.1, 0.9, 0.7]


def test_a_limit_that_is_on_the_grid_but_for_rounding_can_be_reached():
    assert InputLimits(5e-5, 6e-5, resolution=1e-5 / 24).reach() == (5e-5, 6e-5)
    assert InputLimits(-1.0, 2.0, resolution=1 / 3).reach() == (-1, 2)


def test_a_target_that_is_not_finite_moves_nothing():
    limiter = Limiter([InputLimits(), InputLimits()], INTERVAL, [1.0, 2.0])
    assert limiter.limit(0, [math.nan, 5.0]) == limiter.limit(1, [5.0, math.inf]) == [1, 2]


def test_changes_keep_their_least_interval_but_safety_does_not_wait():
    limiter = Limiter([InputLimits(min_interval=1.0)], 0.25, [0.0])
    sent = [limiter.limit(tick / 4, [float(tick)])[0] for tick in range(10)]
    assert sent == [0, 0, 0, 0, 4, 4, 4, 4, 8, 8]
    limiter.hurry([True])
    assert limiter.limit(2.5, [-1.0], to_safety=True) == [-1]
    assert limiter.limit(2.75, [3.0], to_safety=True) == [-1]


@pytest.mark.parametrize("pace", [{"resolution": 1.0}, {"min_interval": 2.0}])
def test_a_stop_reaches_safe_at_full_rate_when_asks_come_sooner_than_the_interval(pace):
    entry = {"name": "valve", "min": 0, "max": 100, "start": 20, "safe": 0, "max_rate": 1} | pace
    loop = build_loop(parse_config({"inputs": [entry], "timing": {"interval": 2.0}}))
    loop.ask(0.0)
    loop.stop(0.0)
    ramp = {t: loop.ask(t)[0] for t in np.arange(0, 22, 0.5).tolist()}
    assert all(value >= 20 - t for t, value in ramp.items())
    assert ramp[21.5] == 0
