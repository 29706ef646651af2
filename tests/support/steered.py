"""A core closed around a function of the inputs and the tick. Inputs run from 0 to 1."""

import math
from collections import defaultdict, deque

import numpy as np

from prli_controller.config.build import build_loop
from prli_controller.config.load import parse_config


def bowl(u, best=0.8):
    return 4 * float(np.sum((u - np.asarray(best)) ** 2))


def hill(u, at, width, height=1.0):
    return height * max(1 - float(np.sum((u - np.asarray(at)) ** 2)) / width**2, 0.0)


def delayed(lag=0.0, dead_time=0):
    """A filter that begins at rest."""
    pace, pipe, state = -math.expm1(-1 / lag) if lag else 1.0, deque(), []

    def follow(value):
        if not state:
            pipe.extend([value] * dead_time)
            state.append(value)
        pipe.append(value)
        state[0] = state[0] + pace * (pipe.popleft() - state[0])
        return state[0]

    return follow


def config(start, *signals, each=None, **tables):
    inputs = [
        {"name": f"u{k}", "min": 0.0, "max": 1.0, "start": value} | (each or {})
        for k, value in enumerate(start)
    ]
    return {"inputs": inputs, "timing": {"interval": 1.0}, "signals": list(signals)} | tables


class Steered:
    """`plant(u, k)` gives true signals by name; None is no reading. `noise` is by name too."""

    def __init__(self, tables, plant, noise=None, seed=0):
        self.tables, self.loop, self.plant = tables, build_loop(parse_config(tables)), plant
        self.noise, self.random = {"cost": 0.01} | (noise or {}), np.random.default_rng(seed)
        self.k, self.sent, self.phases, self._true = 0, [], [], defaultdict(list)

    def run(self, ticks):
        for _ in range(ticks):
            self.sent.append(self.loop.ask(self.k))
            self.phases.append(self.loop.seeker.findings.phase)
            read = {}
            for name, value in self.plant(self.sent[-1], self.k).items():
                self._true[name].append(math.nan if value is None else value)
                if value is not None:
                    read[name] = float(value + self.noise.get(name, 0) * self.random.normal())
            if read:
                self.loop.tell_signals(self.k + 0.9, read)
            self.k += 1
        return self

    def until(self, phase, most=1500):
        for _ in range(most):
            if self.run(1).phases[-1] == phase:
                return self
        raise AssertionError(f"it was never {phase}")

    def command(self, name, values=None):
        self.loop.command(self.k, name, values)

    def restart(self):
        state, self.loop = self.loop.snapshot(), build_loop(parse_config(self.tables))
        self.loop.restore(state)
        return self

    def true(self, name):
        return np.array(self._true[name])

    @property
    def status(self):
        return self.loop.status()

    @property
    def looks(self):
        """The ticks at which scans began."""
        return np.flatnonzero(np.diff(np.equal(self.phases, "scanning").astype(int)) > 0) + 1


LOAD = {"name": "load", "context": True}


def load_at(k):
    return 0.6 * math.sin(k / 37) + 0.4 * math.sin(k / 11)


def loaded(load=load_at, told=None):
    """A bowl that a load moves and lifts. `told` is what its sensor says, if that differs."""

    def plant(u, k):
        excess = bowl(u, 0.6 + 0.15 * load(k))
        return {"cost": excess + load(k), "excess": excess, "load": (told or load)(k)}

    return Steered(config((0.2, 0.3), LOAD), plant, {"load": 0.002})
