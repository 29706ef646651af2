"""Lays out a period's dither as a list of points to hold."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector
from prli_controller.core.search.auto.reach import amplitudes_of
from prli_controller.core.search.paper.dither import Shape, simplex
from prli_controller.core.search.seeker import Space


@dataclass(frozen=True)
class Tuning:
    """What the user fixed. The rest is found."""

    amplitude: Vector
    """In input units; NaN where it is not given."""
    period: int | None
    shape: Shape | None
    settle: int

    @property
    def fixes_dither(self) -> bool:
        return self.period is not None or not np.isnan(self.amplitude).all()


class Hold(NamedTuple):
    target: list[float]
    ticks: int
    listen: bool = True
    continues: bool = False
    """Whether it shares a row with the hold before it."""
    at_point: bool = False


class Timing(NamedTuple):
    dwell: int
    """Ticks for each point of the dither."""
    least_dwell: int
    rest: int
    """Ticks at the operating point to end the period with."""
    cycles: int


class Prober:
    def __init__(self, space: Space, tuning: Tuning, seed: int) -> None:
        self._space, self._tuning = space, tuning
        self._random = np.random.default_rng(seed)
        self._simplex = simplex(len(space.span))
        self._pattern = self._simplex
        self._mirror_next = False
        self.amplitude = np.zeros(len(space.span))

    def plan(
        self, point: Vector, reach: Matrix, timing: Timing, lead: bool, calm: bool
    ) -> list[Hold]:
        """A cycle holds the point itself, unless told not to `lead` with it, and each probe."""
        here, tuning = point.tolist(), self._tuning
        holds = [Hold(here, tuning.settle, listen=False)]
        if tuning.period is not None:
            holds += self._fixed_period(
                here, (point + self._offsets(reach)[0]).tolist(), tuning.period
            )
            return [hold for hold in holds if hold.ticks]
        rest = timing.rest
        for _ in range(timing.cycles):
            offsets, surplus = self._offsets(reach)
            # Probes that are larger than needed are made shorter, with a rest after them.
            dwell = max(timing.least_dwell, round(timing.dwell / surplus))
            rest += round((min(dwell * surplus, 3 * timing.dwell) - dwell) * len(offsets))
            cycle = [Hold(target, dwell) for target in (point + offsets).tolist()]
            # Always coming first would let a drift pass for curvature.
            place = int(self._random.integers(len(cycle) + 1)) if calm and not tuning.shape else 0
            cycle.insert(place, Hold(here, timing.dwell * lead, at_point=True))
            holds += cycle
        return [hold for hold in (*holds, Hold(here, rest, at_point=True)) if hold.ticks > 0]

    def _offsets(self, reach: Matrix) -> tuple[Matrix, float]:
        """The probes in input units, and by what factor their power exceeds what was wanted."""
        space, tuning = self._space, self._tuning
        wanted = amplitudes_of(reach, space)
        given = ~np.isnan(tuning.amplitude)
        pattern = self._next_pattern()
        self.amplitude = np.where(given, tuning.amplitude, np.maximum(wanted, space.resolution))
        if tuning.shape or given.any():
            return pattern * self.amplitude, 1.0
        offsets = pattern @ reach * space.span
        coarse = wanted < 0.6 * space.resolution
        if not coarse.any():
            return offsets, 1.0
        if tuning.period is not None:
            return np.where(coarse, pattern * space.resolution, offsets), 1.0
        offsets = self._single_steps(offsets, coarse)
        power = ((offsets / space.span) ** 2).mean() / ((wanted / space.span) ** 2).mean()
        return offsets, max(float(power), 1.0)

    def _next_pattern(self) -> Matrix:
        """A simplex, turned at random; then its mirror image, which cancels the curvature."""
        if shape := self._tuning.shape:
            return shape.sample(self._tuning.period or shape.least_ticks + 1)
        if self._mirror_next:
            self._pattern = -self._random.permutation(self._pattern)
        else:
            turn = np.linalg.qr(self._random.standard_normal((len(self.amplitude),) * 2))[0]
            self._pattern = self._random.permutation(self._simplex @ turn)
        self._mirror_next = not self._mirror_next
        return self._pattern

    def _single_steps(self, offsets: Matrix, coarse: Mask) -> Matrix:
        """An input whose dither would be rounded away takes one whole step up, and one down."""
        offsets = np.where(coarse, 0.0, offsets)
        count = int(coarse.sum())
        steps = np.diag(self._space.resolution)[coarse]
        steps = self._random.permutation(np.vstack([steps, -steps]))
        return steps if count == len(coarse) else np.vstack([offsets, steps])

    def _fixed_period(
        self, point: list[float], targets: list[list[float]], ticks: int
    ) -> list[Hold]:
        if shape := self._tuning.shape:
            per_row = math.ceil(ticks / (3 * shape.least_ticks))
            return [Hold(u, 1, True, k % per_row > 0) for k, u in enumerate(targets)]
        targets = [point, *targets]
        lengths = np.diff(np.linspace(0, ticks, len(targets) + 1).round().astype(int)).tolist()
        return [Hold(u, length) for u, length in zip(targets, lengths, strict=True)]
