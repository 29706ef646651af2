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
