"""A plant that answers each set-point with named signals, and the product closing its loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np

from benchmarks.regret.landscape import Array
from benchmarks.regret.product import READING_PHASE, LimitBroken
from benchmarks.regret.run import RunOver
from prli_controller import Controller

Signals = dict[str, float]


class Rig(ABC):
    """A seeker calls `sample` until RunOver. Inputs and signals are in the plant's own units."""

    interval = 1.0
    maximize = False
    #: The config's `signals` and `explore` tables.
    signals: Sequence[dict[str, Any]] = ()
    explore: dict[str, Any] | None = None

    def __init__(self, start: Array, samples: int, low: Any = 0.0, high: Any = 1.0) -> None:
        self.start, self.samples = start, samples
        self.low: Array = np.full_like(start, low)
        self.high: Array = np.full_like(start, high)
        self.sent = np.empty((samples, len(start)))
        self.count = 0

    @abstractmethod
    def respond(self, k: int, inputs: Array) -> Signals:
        """The signals at the end of sample `k`, "cost" among them."""

    def sample(self, inputs: Array) -> Signals:
        if self.count == self.samples:
            raise RunOver
        if not ((self.low <= inputs) & (inputs <= self.high)).all():
            raise LimitBroken(f"sample {self.count} was {inputs}")
        self.sent[self.count] = inputs
        self.count += 1
        return self.respond(self.count - 1, self.sent[self.count - 1])

    def play(self, seeker: Callable[[Self], object]) -> Self:
        with suppress(RunOver):
            seeker(self)
        return self

    def config(self, steering: bool = True) -> dict[str, Any]:
        """What a user knows of the plant; without `steering`, nothing of its other signals."""
        ranges = np.transpose([self.low, self.high, self.start]).tolist()
        config: dict[str, Any] = {
            "cost": {"goal": "maximize" if self.maximize else "minimize"},
            "inputs": [
                {"name": f"u{k}", "min": low, "max": high, "start": start}
                for k, (low, high, start) in enumerate(ranges)
            ],
            "timing": {"interval": self.interval},
        }
        tables = {"signals": list(self.signals), "explore": self.explore} if steering else {}
        return config | {name: table for name, table in tables.items() if table}


Seeker = Callable[[Rig], object]


def untuned(rig: Rig, steering: bool = True) -> None:
    controller = Controller.from_config(rig.config(steering))
    while True:
        t = rig.count * rig.interval
        controller.tell(t + READING_PHASE * rig.interval, rig.sample(controller.ask(t)))


def unsteered(rig: Rig) -> None:
    """The product with no `signals` or `explore` table."""
    untuned(rig, steering=False)


def last(share: float, values: Array) -> Array:
    """The last `share` of a run's values."""
    return values[round(len(values) * (1 - share)) :]
