"""A plant's dynamics as one dead time and one lag, and the alternatives worth testing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix
from prli_controller.core.search.auto.record import Record


class Dynamics(NamedTuple):
    lag: float = 0.0
    dead_time: float = 0.0
    on_cost: bool = False
    """Whether the lag smooths the cost, as a sensor does, or the inputs, as an actuator does."""

    @property
    def delay(self) -> float:
        return self.lag + self.dead_time

    @property
    def implausibility(self) -> float:
        """How much better, in log likelihood, it must fit than a static plant."""
        parts = (self.lag > 0) + (self.dead_time > 0)
        return 1.5 * (parts + math.log1p(self.delay / 8))


def survey(longest: float) -> list[Dynamics]:
    """A coarse grid of all dynamics up to `longest` ticks."""
    lags = [
        0.0,
        *(longest / 1.5 / 3**power for power in range(3) if longest / 1.5 / 3**power > 0.5),
    ]
    scale = max(1.0, longest / 24)
    dead_times = [round(ticks * scale) for ticks in (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19)]
    # A lag blurs the dead time, so there a coarser grid will do.
    return [
        Dynamics(float(lag), float(dead_time))
        for lag in lags
        for dead_time in dead_times[:: 1 if lag == 0 else 2 if lag < 3 * scale else 3]
        if dead_time < longest
    ]


def neighbours(present: Dynamics, ratio: float) -> list[Dynamics]:
    """Dynamics whose lag differs by `ratio`, or whose dead time by a like amount."""
    lag, dead_time, on_cost = present
    shift = max(1.0, round((ratio - 1) * present.delay / 4))
    pairs = [
        (max(lag * ratio, 0.4), dead_time),
        (lag / ratio if lag > 0.25 else 0.0, dead_time),
        (lag, dead_time + shift),
        (lag, dead_time - shift),
        (max(lag - shift, 0.0), dead_time + shift),
        (lag + shift, dead_time - shift),
    ]
    others = [Dynamics(*pair, on_cost) for pair in pairs if pair[1] >= 0]
    return [*others, Dynamics(lag, dead_time, not on_cost)] if lag else others


def influence(record: Record, lags: Sequence[float], dead_times: Sequence[float]) -> Matrix:
    """For each dynamics, row and hold: the share that the hold's input has in the row."""
    rows = record.rows
    felt_from = record.starts + np.array(dead_times)[:, None, None]
    before = np.maximum(rows.first[:, None] - felt_from, 0)
    after = np.maximum(rows.last[:, None] + 1 - felt_from, 0)
    # The response to a step at the start of each hold, summed over the row's ticks.
    reached = after - before
    if any(lags):
        rate = -1 / np.maximum(lags, 0.02)[:, None, None]
        left_before, left_after = (np.exp(np.maximum(rate * t, -50)) for t in (before, after))
        reached -= (left_before - left_after) / np.expm1(-rate)
    reached /= (rows.last + 1 - rows.first)[:, None]
    reached[..., 0] = 1  # Before the oldest hold, the plant is taken to have rested there.
    reached[..., :-1] -= reached[..., 1:].copy()
    return np.asarray(reached)
