"""The oracle: level, slope and curvature at a point, with their errors."""

import math
from functools import cached_property

import numpy as np

from prli_controller.core.arrays import Matrix, Vector, median
from prli_controller.core.search.auto.model.belief import Belief, Effect, Quadratic
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.regression import Regression
from prli_controller.core.search.auto.model.terms import Terms, Viewpoint

# A slope or a curvature is clear when it is so many standard errors from zero.
CLEAR = 3.5
# A lone reading this many times the usual change away from its neighbours is an outlier at once.
_GROSS = 60.0
# So many earlier rows say what change is usual.
_LATEST_ROWS = 20
# An outlier is cut to so many times the signal's range, or it would take all the digits.
_FARTHEST = 1e4


class Fit:
    def __init__(
        self, record: Record, signal: int, view: Viewpoint, belief: Belief, rounds: int
    ) -> None:
        self.record, self.view, self.signal = record, view, signal
        values = record.rows.values[:, signal]
        # Fitted from a recent value, a large offset takes no digits.
        reference = median(values[-5:])
        self.values, outliers = _screened(record, values - reference, belief)
        known = belief.volatility[record.dropped - belief.first_row :]
        volatility = np.append(
            known, np.full(record.size - len(known), known[-1] if len(known) else 1)
        )
        belief = belief._replace(outliers=outliers, volatility=volatility)
        self.terms = terms = Terms(record, view, belief, self.values)
        self.solved = solved = Regression(terms, self.values, belief, rounds)

        inputs, surface = len(view.center), terms.surface
        self.slope: Vector = solved.weights[:inputs]
        self.slope_covariance: Matrix = solved.root[:, :inputs].T @ solved.root[:, :inputs]
        self.curvature: Matrix = surface.curvature(solved.weights)
        shape = Quadratic(view.center, self.slope, self.curvature)
        self.belief = solved.belief._replace(shape=shape, first_row=record.dropped)
        self.trend = -float(self.effect(Effect.LEVEL_TREND)[0].sum())
        """How fast the level rises, in a tick."""
        self._lately = solved.filter.last_levels(terms.columns)
        level = solved.filter.last_levels(self.values)
        self.level = reference + float(level - self._lately @ solved.weights)
        """What the signal comes to at the centre, once the plant has settled."""
        self.unexplained: Vector = self.values - terms.columns @ solved.weights
        """The disturbance, and whatever the terms have missed."""
        del terms.columns  # They are most of a fit's memory, and a jump keeps several fits.

    def at(self, points: Matrix) -> tuple[Vector, Vector]:
        """What the signal would come to at each point, and the error of that."""
        columns, known, left_out = self._surface(points)
        unknown = -np.tile(self._lately, (len(points), 1))
        unknown[:, : columns.shape[1]] += columns
        walked = self.belief.disturbance[1] * (self.view.time - self.record.rows.end[-1])
        variance = ((unknown @ self.solved.root.T) ** 2).sum(axis=1) + left_out
        return self.level + known, np.sqrt(variance + self.solved.filter.level_variance + walked)

    def rise(self, points: Matrix, origin: Vector | None = None) -> tuple[Vector, Vector]:
        """How much higher the signal is at each point than at `origin`, and the error of that."""
        origin = self.view.center if origin is None else origin
        columns, known, left_out = self._surface(np.vstack([points, origin]))
        root = self.solved.root[:, : columns.shape[1]]
        variance = (((columns[:-1] - columns[-1]) @ root.T) ** 2).sum(axis=1)
        return known[:-1] - known[-1], np.sqrt(variance + left_out[:-1] + left_out[-1])

    def _surface(self, points: Matrix) -> tuple[Matrix, Vector, Vector]:
        surface, offsets = self.terms.surface, points - self.view.center
        columns = surface.at(offsets)
        known = columns @ self.solved.weights[: columns.shape[1]]
        sizes = self.belief.variances[[Effect.TWIST, Effect.REMAINDER]]
        return columns, known, sizes @ surface.left_out(columns)

    def curvature_error(self, directions: Matrix) -> Vector:
        """One standard error of the curvature along each column."""
        surface = self.terms.surface
        columns = surface.at(directions.T)
        variance = ((columns[:, surface.bent] @ self.solved.root[:, surface.bent].T) ** 2).sum(1)
        variance += self.belief.variances[Effect.TWIST] * surface.left_out(columns)[0]
        return np.asarray(2 * np.sqrt(variance))

    @cached_property
    def clarity(self) -> float:
        """By how many standard errors the signal responds now, and not only earlier on."""
        sloped = float(self.slope @ np.linalg.solve(self.slope_covariance, self.slope))
        values, axes = np.linalg.eigh(self.curvature)
        curved = float(values[-1] / self.curvature_error(axes[:, -1:])[0])
        return max(curved, math.sqrt(max(sloped, 0)) - math.sqrt(len(values)))

    def rows_since_the_optimum_stepped(self) -> int:
        """Zero, unless the latest step of the level has plainly changed the slope too."""
        if not self.terms.step_row:
            return 0
        change, covariance = self.effect(Effect.SLOPE_STEP)
        errors = math.sqrt(abs(change @ np.linalg.solve(covariance, change)))
        is_plain = errors - math.sqrt(len(change)) > 2 * CLEAR
        return (self.record.size - self.terms.step_row) * is_plain

    def effect(self, effect: Effect) -> tuple[Vector, Matrix]:
        """The weights of an effect's columns, and their covariance."""
        root = self.solved.root[:, own := self.terms.of(effect)]
        return self.solved.weights[own], root.T @ root


def _screened(record: Record, values: Vector, belief: Belief) -> tuple[Vector, Matrix]:
    """The values, and the outliers: those found before, and those too gross to fit even once."""
    outliers = np.zeros((2, record.size))
    known = belief.outliers[:, record.dropped - belief.first_row :]
    outliers[:, : known.shape[1]] = known
    outliers[1, 0] = 0
    if record.size <= 3:
        return values, outliers
    padded = np.concatenate([values[[2, 1]], values, np.full(2, np.sort(values[-3:])[1])])
    smooth = np.sort([padded[k : k + len(values)] for k in range(5)], axis=0)[2]
    # An outlier at the end of the record may since have proved to be a step.
    new = max(known.shape[1] - 2, 0)
    changes = np.sort(np.abs(np.diff(values[max(new - _LATEST_ROWS, 0) :])))
    if not (usual := changes[len(changes) * 3 // 5]):
        return values, outliers
    farthest = _FARTHEST * (usual + np.ptp(smooth))
    miss = np.clip(values - smooth, -farthest, farthest)
    outliers[0, new:] = np.where(np.abs(miss) > _GROSS * usual, miss**2, 0)[new:]
    return np.where(np.abs(miss) < farthest, values, smooth + miss), outliers
