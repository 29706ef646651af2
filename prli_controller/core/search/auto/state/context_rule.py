"""Follows the optimum as context signals move it, without searching again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.belief import Effect
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.terms import Viewpoint
from prli_controller.core.search.auto.newton import Walls
from prli_controller.core.sets.polyhedron import project_on_polyhedron

# A signal is followed beyond the range that was seen by at most this share of that range.
_EXTRAPOLATION = 0.25
# A signal's range is about so many times its standard deviation.
_DEVIATIONS_IN_A_RANGE = 6.0
# An effect is used once it stands so many standard errors clear of none.
_CLEAR = 3.0
# For a usual change of a signal, the rule moves the inputs by at most this length. One jump
# corrects it by at most the second.
_STEEPEST_RULE, _LONGEST_CORRECTION = 0.25, 0.06
# It is corrected only along a curvature of so many standard errors.
_CURVED = 2.0
# For what is not known of how context moves a limit, the point backs off by at most this length.
_MOST_DOUBT = 0.04


class Surroundings(NamedTuple):
    """The walls around the operating point, which it has to mind between two jumps."""

    walls: Walls
    pushes: Vector
    """How hard the cost's slope presses on each."""
    drift: Matrix
    doubt: Matrix
    """The room that each loses for a unit of each context signal, and the error of that."""

    def allowing(self, move: Vector, change: Vector, curvature: Matrix) -> Vector:
        """Where the best allowed point goes, when the optimum behind the walls makes this move."""
        normals = self.walls.normals
        room = np.maximum(self.walls.room, 0) - self.drift @ change
        room -= np.minimum(self.doubt @ np.abs(change), _MOST_DOUBT)
        if not self.pushes.any() and (normals @ move <= room).all():
            return move
        # In these coordinates the cost is round, so its constrained minimum is a projection.
        root = np.linalg.cholesky(curvature)
        basis = np.linalg.inv(root).T
        free = move @ root + self.pushes @ normals @ basis
        return np.asarray(basis @ project_on_polyhedron(free, normals @ basis, room))


class Follower(NamedTuple):
    values: Vector
    """The context for which the state's points hold. NaN where a signal has never come."""
    rule: Matrix
    """How far the optimum moves for a unit of each signal, with a row for each."""
    low: Vector
    high: Vector
    """The range that each signal has been seen in, while the rule was learnt."""
    cost: Vector
    """What a unit of each adds to the cost, where that is clear."""
    curvature: Matrix

    @classmethod
    def idle(cls, signals: int, inputs: int) -> "Follower":
        unknown, rule = np.full(signals, np.nan), np.zeros((signals, inputs))
        return cls(unknown, rule, unknown, unknown, np.zeros(signals), np.eye(inputs))

    @property
    def spread(self) -> Vector:
        """A change that is usual for each signal, even if it has stood still of late."""
        return np.nan_to_num(self.high - self.low) / _DEVIATIONS_IN_A_RANGE

    def viewpoint(self, center: Vector, time: float, longest_hold: float) -> Viewpoint:
        context = np.nan_to_num(self.values)
        return Viewpoint(center, time, context, self.rule, self.spread, longest_hold)

    def within_reach(self, values: Vector) -> Vector:
        margin = _EXTRAPOLATION * (self.high - self.low)
        return np.minimum(np.maximum(values, self.low - margin), self.high + margin)

    def change(self, values: Vector) -> Vector:
        """How far the context has moved to `values`, as far as it can be followed."""
        change = self.within_reach(values) - self.within_reach(self.values)
        return np.where(change == change, change, 0.0)

    def shift(self, values: Vector, around: Surroundings | None = None) -> Vector:
        """How far the best point has moved, if the context is now `values`."""
        change = self.change(values)
        move = np.asarray(change @ self.rule)
        return around.allowing(move, change, self.curvature) if around and change.any() else move

    def seeing(self, record: Record, is_learning: bool) -> "Follower":
        seen = record.context(len(self.values))
        if self.rule.any() and not is_learning:
            return self._replace(values=seen[-1])
        low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
        if self.rule.any():  # It still holds for what it was learnt in.
            low, high = np.fmin(low, self.low), np.fmax(high, self.high)
        return self._replace(values=seen[-1], low=low, high=high)

    def corrected(self, fit: Fit, curvature: Matrix) -> "Follower":
        """The fit was made along the present rule, so it shows what that still misses."""
        if not len(self.values):
            return self
        weights, covariance = fit.effect(Effect.CONTEXT_SLOPE)
        rule, inputs = self.rule.copy(), len(curvature)
        for k, scale in enumerate(fit.terms.context_scale):
            own = slice(k * inputs, (k + 1) * inputs)
            tilt = curvature @ rule[k] * scale - weights[own]
            clarity = tilt @ np.linalg.solve(covariance[own, own], tilt)
            if not (rule[k].any() or clarity > (inputs**0.5 + _CLEAR) ** 2):
                continue
            # These are moves of the optimum for a usual change of the signal.
            usual = rule[k] * scale
            change = np.asarray(-np.linalg.solve(curvature, weights[own]), float)
            if not _has_curvature(fit, change):
                continue
            rule[k] = _within(usual + _within(change, _LONGEST_CORRECTION), _STEEPEST_RULE) / scale
        return self._replace(rule=rule, cost=_clear(*context_effect(fit)), curvature=curvature)


def _has_curvature(fit: Fit, way: Vector) -> bool:
    """Without it, a slope that changes with the context does not say where the optimum goes."""
    error = float(fit.curvature_error(way[:, None] / (np.linalg.norm(way) + 1e-300))[0])
    return bool(way @ fit.curvature @ way > _CURVED * error * (way @ way))


def _within(move: Vector, length: float) -> Vector:
    return move * length / max(float(np.linalg.norm(move)), length)


def context_effect(fit: Fit) -> tuple[Vector, Vector]:
    """What a unit of each context signal adds to a signal in the end, and the error of that."""
    if not (signals := len(fit.view.context)):
        return np.zeros(0), np.zeros(0)
    weights, covariance = fit.effect(Effect.CONTEXT_LEVEL)
    # The first columns act at once. Behind a lag, the last ones act through it.
    sums = np.eye(signals, len(weights))
    if fit.belief.dynamics.lag:
        sums[:, -signals:] += np.eye(signals)
    errors = np.sqrt(np.abs((sums @ covariance * sums).sum(axis=1)))
    return sums @ weights / fit.terms.context_scale, errors / fit.terms.context_scale


def surroundings(
    walls: Walls, pushes: Vector, limits: Sequence[tuple[float, Fit | None]], signals: int
) -> Surroundings:
    """`limits` has the sign and the fit of each keep level."""
    drift, doubt = np.zeros((2, len(pushes), signals))
    for row in np.flatnonzero(walls.labels >= 0):
        sign, fit = limits[int(walls.labels[row])]
        assert fit is not None
        (effect, error), steepness = context_effect(fit), np.linalg.norm(fit.slope)
        drift[row], doubt[row] = sign * _clear(effect, error) / steepness, error / steepness
    return Surroundings(walls, pushes, drift, doubt)


def _clear(effect: Vector, error: Vector) -> Vector:
    return np.where(np.abs(effect) > _CLEAR * error, effect, 0.0)


def with_context_known(record: Record, signals: int) -> Record:
    """Until a context signal has come, it is taken to have had its first value."""
    if not signals or not np.isnan(record.sent).any() | np.isnan(record.rows.values).any():
        return record
    seen = record.context(signals)
    first = np.nan_to_num(seen[np.isnan(seen).argmin(axis=0), range(signals)])

    def filled(table: Matrix) -> Matrix:
        return np.where(np.isnan(table), np.pad(first, (table.shape[1] - signals, 0)), table)

    rows = record.rows._replace(values=filled(record.rows.values))
    return record._replace(sent=filled(record.sent), rows=rows)
