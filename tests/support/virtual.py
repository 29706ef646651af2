"""A core closed around a plain function, in virtual time."""

import numpy as np

from prli_controller.config.build import build_loop
from prli_controller.config.load import parse_config

BEST = np.array([1.0, -1.0, 5.0])
CURVATURE = np.array([[2.0, 0, 1], [0, 1, 0], [1, 0, 2]])
INTERVAL = 0.02


def paper_cost(u):
    return 0.5 * (u - BEST) @ CURVATURE @ (u - BEST) - 20


def tables(count=3, each=None, timing=None, **others):
    entry = {"min": -10.0, "max": 10.0, "start": 0.0} | (each or {})
    inputs = [{"name": f"u{index}"} | entry for index in range(count)]
    return {"inputs": inputs, "timing": {"interval": INTERVAL} | (timing or {})} | others


def descent(kind="gradient", **changes):
    """The paper's tuning, on 48 samples a period."""
    tuning = {"dither": {"amplitude": 0.1}, "optimizer": {"kind": kind, "step": 0.4}}
    timing = {"period": 48 * INTERVAL} | changes.pop("timing", {})
    return tables(timing=timing, **(tuning | changes))


class Rig:
    def __init__(self, config, cost=paper_cost, noise=0.0, seed=0):
        self.loop = build_loop(parse_config(config))
        self.interval = config["timing"]["interval"]
        self.cost, self.noise = cost, noise
        self.random = np.random.default_rng(seed)
        self.t = 0.0
        self.sent, self.estimates = [], []

    def ask(self):
        return self.loop.ask(self.t)

    def run(self, ticks, cost=None):
        """A cost of None is a lost reading, and a dict holds signals. Returns what was sent."""
        for _ in range(ticks):
            self.sent.append(self.ask())
            self.estimates.append(self.loop.estimate)
            reading = (cost or self.cost)(self.sent[-1])
            self.t += self.interval
            if isinstance(reading, dict):
                self.loop.tell_signals(self.t, reading)
            elif reading is not None:
                self.loop.tell(self.t, float(reading + self.noise * self.random.normal()))
        return np.array(self.sent[-ticks:])

    def go_silent(self, ticks):
        return self.run(ticks, lambda u: None)
