"""How much better the cost is than it would now be at the start."""

import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.model.fit import Fit

# When the optimum has moved, a quadratic tells how that changed the gain to within this share.
_QUADRATIC_ERROR = 0.3
# If nothing is corrected for that, this share of the change is one error.
_DRIFT_ERROR = 0.5
# Where two ways to tell the gain differ, this share of the difference is one error.
_DISAGREEMENT = 0.4
# A gain of so many errors shows the curvature on the way home, out to so many times that way.
_CLEAR, _FARTHEST = 3.0, 3.0
# No direction counts as flatter than this share of the steepest.
_FLATTEST = 0.1
# The plant may not have been at rest when first read. This share of the gain allows for that.
_UNSTEADY_START = 0.05
# The first reading is an outlier if it is off by so many times the range of those around it.
_OUTLYING = 2.0


class Measured(NamedTuple):
    gain: float
    error: float
    point: Vector
    """Where the search stood."""


class Gain(NamedTuple):
    home: Vector
    level_at_home: float | None = None
    """The cost there, when the search was there."""
    carried: Measured | None = None
    """The gain as it was when the rows from the way here were forgotten."""
    surest: Measured | None = None
    """The most exact that it has been while settled."""
    first_row: int = 0
    """While the record begins with this row, it shows how far the level has moved since then."""

    def measure(self, fit: Fit, point: Vector) -> Measured:
        if (then := self.carried) is None:
            gain, error = fit.rise(self.home[None], point)
            return Measured(float(gain[0]), float(error[0]), point)
        return self._moved_on(then, fit, point)

    def best_measure(self, fit: Fit, point: Vector) -> Measured:
        return self._or_as_read(self.measure(fit, point), fit)

    def _or_as_read(self, modelled: Measured, fit: Fit) -> Measured:
        """A quadratic tells little of a far home. But if the level has stood still, what was read
        there still holds."""
        point, record, belief = modelled.point, fit.record, fit.belief
        is_unbroken = record.dropped == self.first_row and not self.carried
        if self.level_at_home is None or len(fit.view.context) or not is_unbroken:
            return modelled
        gain = self.level_at_home - fit.level - float(belief.shape.at(point))
        ticks, (noise, walk) = record.now - record.rows.first[0], belief.disturbance
        trends = fit.terms.unmoved @ fit.solved.weights[fit.terms.is_unmoved]
        variance = noise + walk * ticks + belief.outliers[1].sum()
        error = math.hypot(variance**0.5, np.ptp(trends), _UNSTEADY_START * gain)
        doubt = max(modelled.error, abs(gain - modelled.gain) / _CLEAR)
        return Measured(gain, error, point) if error < doubt else modelled

    def least_measure(self, fit: Fit, point: Vector) -> float:
        """A narrow peak's curvature, carried all the way home, would make the gain vast."""
        modelled = self.measure(fit, point)
        read = self._or_as_read(modelled, fit) if self.first_row else modelled
        return min(modelled.gain, read.gain)

    def _drift_error(self, point: Vector) -> float:
        """Once the optimum has drifted, the cost at home is no longer what was read there."""
        if self.carried or (then := self.surest) is None or then.gain <= _CLEAR * then.error:
            return 0.0
        share = np.linalg.norm(point - then.point) / np.linalg.norm(self.home - then.point)
        return _DRIFT_ERROR * then.gain * float(share * (2 + share))

    def _moved_on(self, then: Measured, fit: Fit, point: Vector) -> Measured:
        """The gain after the optimum has moved here."""
        ways = np.array([self.home - point, self.home - then.point])
        now, before = ((ways @ fit.curvature) * ways).sum(axis=1) / 2
        change = local = float(now - before)
        # A drift hides the curvature from the fit, but the old gain still shows its size.
        bends, axes = np.linalg.eigh(fit.curvature)
        bends = np.maximum(bends, _FLATTEST * np.abs(bends).max() or 1.0)
        now, before = (ways @ axes) ** 2 @ bends
        if then.gain > _CLEAR * then.error and now < _FARTHEST**2 * before:
            change = then.gain * float(now / before - 1)
        doubts = then.error, _QUADRATIC_ERROR * change, _DISAGREEMENT * (change - local)
        return Measured(then.gain + change, math.hypot(*doubts), point)

    def noting(self, measured: Measured | None) -> "Gain":
        is_surer = measured and (self.surest is None or measured.error < self.surest.error)
        return self._replace(surest=measured) if is_surer else self

    def claim(self, fit: Fit, point: Vector, negligible: float) -> tuple[float, float] | None:
        """The gain and its error, unless the error is both large and a large share of it."""
        gain, error, _ = self.best_measure(fit, point)
        error = math.hypot(error, self._drift_error(point))
        if self.level_at_home is not None:
            # If the level has moved, that may have been a factor on the gain as well.
            level = fit.level + float(fit.belief.shape.at(point)) + gain
            moved = abs(level - self.level_at_home) / max(
                abs(self.level_at_home), abs(gain), 1e-300
            )
            error = math.hypot(error, gain * moved)
        return (gain, error) if error <= max(abs(gain) / 3, negligible) else None

    def noting_home(self, costs: Vector) -> "Gain":
        """`costs` are the first rows of a record."""
        if self.level_at_home is not None:
            return self
        first, dithered = costs[0], costs[1:]
        is_outlier = abs(first - np.median(dithered)) > _OUTLYING * np.ptp(dithered)
        return self._replace(level_at_home=float(np.median(costs) if is_outlier else first))
