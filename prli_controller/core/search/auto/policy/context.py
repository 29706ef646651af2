"""Follows the optimum as context signals move it, without searching again."""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.belief import Effect
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.model.record import Record

# A signal is followed beyond the range that was seen by at most this share of that range.
_EXTRAPOLATION = 0.5
# A rule is used once it stands so many standard errors clear of none.
_CLEAR = 3.0


class Follower(NamedTuple):
    values: Vector
    """The context for which the state's points hold. NaN where a signal has never come."""
    rule: Matrix
    """How far the optimum moves for a unit of each signal, with a row for each."""
    low: Vector
    high: Vector
    """The range that each signal has been seen in."""

    @classmethod
    def idle(cls, signals: int, inputs: int) -> "Follower":
        unknown = np.full(signals, np.nan)
        return cls(unknown, np.zeros((signals, inputs)), unknown, unknown)

    def shift(self, values: Vector) -> Vector:
        """How far the optimum has moved, if the context is now `values`."""
        margin = _EXTRAPOLATION * (self.high - self.low)
        within = np.minimum(
            np.maximum([self.values, values], self.low - margin), self.high + margin
        )
        change = within[1] - within[0]
        return np.asarray(np.where(change == change, change, 0.0) @ self.rule)

    def seeing(self, record: Record) -> "Follower":
        seen = record.rows.values[:, record.rows.values.shape[1] - len(self.values) :]
        low, high = np.fmin.reduce([*seen[-1:], self.low]), np.fmax.reduce([*seen[-1:], self.high])
        low, high = np.fmin(np.fmin.reduce(seen), low), np.fmax(np.fmax.reduce(seen), high)
        return self._replace(values=seen[-1], low=low, high=high)

    def corrected(self, fit: Fit, curvature: Matrix) -> "Follower":
        """The fit was made along the present rule, so it shows what that still misses."""
        weights, covariance = fit.effect(Effect.CONTEXT_SLOPE)
        rule, inputs = self.rule.copy(), len(curvature)
        for k, scale in enumerate(fit.terms.context_scale):
            own = slice(k * inputs, (k + 1) * inputs)
            tilt = curvature @ rule[k] * scale - weights[own]
            clarity = tilt @ np.linalg.solve(covariance[own, own], tilt)
            is_clear = rule[k].any() or clarity > (inputs**0.5 + _CLEAR) ** 2
            rule[k] = np.linalg.solve(curvature, tilt) / scale if is_clear else 0.0
        return self._replace(rule=rule)


def with_context_known(record: Record, signals: int) -> Record:
    """Before a context signal first came, it is taken to have had its first value."""
    if not signals or not np.isnan(record.sent[0]).any() | np.isnan(record.rows.values[0]).any():
        return record
    seen = record.rows.values[:, -signals:]
    first = np.nan_to_num(seen[np.isnan(seen).argmin(axis=0), range(signals)])

    def filled(table: Matrix) -> Matrix:
        return np.where(np.isnan(table), np.pad(first, (table.shape[1] - signals, 0)), table)

    rows = record.rows._replace(values=filled(record.rows.values))
    return record._replace(sent=filled(record.sent), rows=rows)
