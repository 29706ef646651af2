"""The peers' laws for a whole crowd. They only find tunings: `peers.py` earns the scores."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from benchmarks.regret.crowd import Crowd, Knobs
from benchmarks.regret.landscape import Array

# Less than any wild reading's error.
_SPIKE = 1.5


def _inside(points: Array, margin: Array | float = 0.0) -> Array:
    return np.asarray(np.minimum(np.maximum(points, margin), 1 - margin))


class _Holds:
    """Each row holds its point for its own time, as `peers.held_reading` does."""

    def __init__(self, crowd: Crowd, knobs: Knobs) -> None:
        self._crowd, self._hold = crowd, knobs["hold"]
        self._skipped = np.minimum(np.floor(self._hold * knobs["settle"]), self._hold - 1)
        self._held, self._heard = np.zeros((2, len(self._hold)), dtype=int)
        self._sum = np.zeros(len(self._hold))
        self._readings = np.full((len(self._hold), int(self._hold.max())), np.nan)

    def sample(self, points: Array) -> tuple[NDArray[np.intp], Array]:
        """The rows whose hold has now ended, and what each has read."""
        readings = self._crowd.sample(points)
        self._held += 1
        counts = (self._held > self._skipped) & ~np.isnan(readings)
        if self._crowd.scenario.wild:
            self._readings[counts, self._heard[counts]] = readings[counts]
        self._heard += counts
        self._sum += np.where(counts, readings, 0.0)
        (rows,) = ((self._held >= self._hold) & (self._heard > 0)).nonzero()
        heard = self._heard[rows]
        values = self._sum[rows] / heard
        if self._crowd.scenario.wild:
            medians = np.sort(self._readings[rows])[np.arange(len(rows)), heard // 2]
            values = np.where(heard > 2, medians, values)
            self._readings[rows] = np.nan
        self._held[rows] = self._heard[rows] = self._sum[rows] = 0
        return rows, values


def spsa(crowd: Crowd, knobs: Knobs) -> None:
    shape = (crowd.scenario.samples, crowd.scenario.inputs)
    signs = np.array(
        [np.random.default_rng(s).integers(0, 2, shape) * 2.0 - 1 for s in crowd.seeds]
    )
    holds, point = _Holds(crowd, knobs), crowd.start.copy()
    size, direction = knobs["size"].copy(), signs[crowd.seed_index, 0]
    side, ahead, steps = np.ones_like(size), np.zeros_like(size), np.zeros(len(size), dtype=int)
    while True:
        ended, values = holds.sample(point + (side * size)[:, None] * direction)
        behind = side[ended] < 0
        rows = ended[behind]
        difference = ahead[rows] - values[behind]
        ahead[ended] = values
        side[ended] *= -1
        k, cap = steps[rows], knobs["longest_step"][rows]
        step = knobs["step"][rows] / (1 + k / knobs["patience"][rows]) ** knobs["step_decay"][rows]
        move = np.minimum(np.maximum(step * difference / (2 * size[rows]), -cap), cap)
        point[rows] = _inside(point.take(rows, 0) - move[:, None] * direction.take(rows, 0))
        steps[rows] = k + 1
        size[rows] = knobs["size"][rows] / (2 + k) ** knobs["size_decay"][rows]
        direction[rows] = signs[crowd.seed_index[rows], k + 1]


def classic(crowd: Crowd, knobs: Knobs) -> None:
    column = {name: values[:, None] for name, values in knobs.items()}
    spread = np.linspace(1, knobs["lowest_frequency"], crowd.scenario.inputs, axis=1)
    frequencies = math.tau / column["period"] * spread
    # Turning a complex number costs far less than a sine.
    turn, dither = np.exp(1j * frequencies), column["amplitude"] * np.ones_like(spread, complex)
    shift = frequencies * column["delay"] + column["phase"]
    demodulator = 2 * column["gain"] / column["amplitude"] * np.exp(-1j * shift)
    point, level, kept = crowd.start, np.full(len(spread), np.nan), 1 - knobs["washout"]
    while True:
        cost = crowd.sample(point + dither.imag)
        washed = cost - level
        washed[np.isnan(washed)] = 0
        level = np.where(np.isnan(cost), level, cost - kept * washed)
        point = _inside(point - washed[:, None] * demodulator.imag)
        dither *= turn
        demodulator *= turn


def bounded(crowd: Crowd, knobs: Knobs) -> None:
    """Scheinker's law: each input moves by the cosine of its phase plus a multiple of the cost."""
    spread = np.linspace(1, 1.75, crowd.scenario.inputs) / 1.75
    turns = np.outer(math.tau / knobs["sampling"], spread)
    holds, point = _Holds(crowd, knobs), crowd.start.copy()
    size, steps = knobs["size"].copy(), np.zeros(len(point))
    while True:
        rows, costs = holds.sample(point)
        steps[rows] += 1
        turn = turns.take(rows, 0)
        phase = turn * steps[rows, None] + (knobs["gain"][rows] * costs)[:, None]
        point[rows] = _inside(point.take(rows, 0) + size[rows, None] * turn * np.cos(phase))
        size[rows] *= 1 - knobs["decay"][rows]


def paper(crowd: Crowd, knobs: Knobs) -> None:
    """The paper's rule, with lost and wild readings bridged more crudely than the product does."""
    period, amplitude = knobs["period"], knobs["amplitude"][:, None]
    frequencies = np.outer(math.tau / period, np.arange(1, crowd.scenario.inputs + 1))
    turn, wave = np.exp(1j * frequencies), math.sqrt(2) * np.exp(0.5j * frequencies)
    peak = math.sqrt(2) * amplitude
    point = _inside(crowd.start, peak)
    before, integral, cost = point.copy(), np.zeros_like(point), np.ones(len(point))
    spike, reading = _SPIKE if crowd.scenario.wild else math.inf, cost
    for tick in itertools.count(1):
        last, reading = reading, crowd.sample(point + amplitude * wave.imag)
        leap = np.fmin(abs(reading - last), abs(reading - cost))
        cost = np.where(leap < spike, reading, cost)
        integral += cost[:, None] * wave.imag
        wave *= turn
        (rows,) = (tick % period == 0).nonzero()
        here, gradient = point[rows], integral[rows] / (period[rows, None] * amplitude[rows])
        coasting = knobs["momentum"][rows, None] * (here - before[rows])
        point[rows] = _inside(here - knobs["step"][rows, None] * gradient + coasting, peak[rows])
        before[rows], integral[rows] = here, 0
