"""The oracle: level, slope and curvature at a point, read off the regression with their errors."""

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.belief import Belief
from prli_controller.core.search.auto.dynamics import Dynamics
from prli_controller.core.search.auto.record import Record
from prli_controller.core.search.auto.regression import (
    Regression,
    log_likelihood,
    reference_cost,
    with_level_and_doubt,
)
from prli_controller.core.search.auto.terms import Design, Term, remainder

_LEVEL_TERMS = (Term.LEVEL_RAMP, Term.LEVEL_DRIFT, Term.LEVEL_WALK)


class Fit:
    def __init__(
        self, record: Record, center: Vector, dynamics: Dynamics, belief: Belief, rounds: int
    ) -> None:
        self.center, self.dynamics = center, dynamics
        self._costs = record.rows.cost - reference_cost(record)
        self._design = design = Design(record, center, [dynamics])
        self._solved = solved = Regression(record, design, belief, rounds)
        self.belief, self.doubt, self.freedom = solved.belief, solved.doubt, solved.freedom

        variances, weights, identity = self.belief.variances, solved.weights, np.eye(len(center))
        felt, self._points = design.felt[0], design.points[0]
        self.level = reference_cost(record) + solved.level_variance * float(weights.sum())
        self.slope: Vector = variances[Term.SLOPE] * (weights @ felt)
        explained = variances[Term.SLOPE] * (felt.T @ solved.inverse @ felt)
        self.slope_covariance: Matrix = variances[Term.SLOPE] * (identity - explained)
        self._point_weights = weights if design.mixing is None else weights @ design.mixing[0]
        moments = (self._points.T * self._point_weights) @ self._points / 2
        self.curvature: Matrix = (
            belief.curvature
            + variances[Term.BOWL] * moments.trace() * identity
            + variances[Term.STRETCH] * moments * identity
            + variances[Term.TWIST] * moments
        )

    def curvature_error(self, directions: Matrix) -> Vector:
        """One standard error of the curvature along each column."""
        bowl, stretch, twist = self.belief.variances[Term.BOWL : Term.TWIST + 1]
        links = self._points**2 @ (bowl + stretch * directions**2)
        links += twist * (self._points @ directions) ** 2
        links = self._design.into_rows(links[None] / 2)[0]
        prior = bowl + stretch * (directions**4).sum(axis=0) + twist
        explained = (links * (self._solved.inverse @ links)).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(prior - explained, 0)))

    def rise_to(self, point: Vector) -> float:
        """How much higher the cost is at `point` than at the centre, drift set aside."""
        offset, points = point - self.center, self._points
        rest = remainder(offset[None] @ points.T, np.array([offset @ offset]), (points**2).sum(1))
        far = self.belief.variances[Term.REMAINDER] * (rest[0] @ self._point_weights)
        return float(self.slope @ offset + offset @ self.curvature @ offset / 2 + far)

    @property
    def bypassed(self) -> bool:
        """Whether much of the response comes at once, and only the rest with the lag."""
        size = np.sqrt(self.belief.variances[Term.FEEDTHROUGH]) / self.belief.steepness
        return bool(self.dynamics.lag and self.freedom[Term.FEEDTHROUGH] > 0.7 and size > 0.12)

    def plausibility(self) -> float:
        """The log probability of the rows, variances and dynamics together, but for a constant."""
        departures = self.belief.departures()
        penalty = float(departures @ departures) / 2 + self.dynamics.implausibility
        return self._solved.log_likelihood() - penalty

    def evidence(self) -> float:
        """The log odds that the cost responds to the inputs, against noise and drift alone."""
        solved, variances = self._solved, self.belief.variances
        noise = variances[Term.NOISE] * solved.terms[Term.NOISE]
        drift = sum(variances[term] * solved.terms[term] for term in _LEVEL_TERMS)
        rivals = [
            noise,
            noise + drift,
            noise + variances[Term.NOISE] * solved.terms[Term.LEVEL_RAMP],
        ]
        spare_rows = len(self._costs) - len(self.center) - 1
        if spare_rows > len(self.center) + 5:
            # Rows that merely scatter more where the dither is wide have not been explained.
            scatter = np.abs((solved.covariance - drift).diagonal() - solved.level_variance)
            rivals.append(noise + drift + np.diag(scatter))
        covariances = with_level_and_doubt(np.array(rivals), solved.level_variance, self.doubt)
        odds = solved.log_likelihood() - log_likelihood(covariances, self._costs[None]).max()
        # Dynamics picked from many, or a slope that wanders, can make anything fit; and a few
        # rows can agree by luck.
        wandering = self.freedom[Term.SLOPE_DRIFT] + self.freedom[Term.SLOPE_WALK]
        return float(min(odds - (self.dynamics.implausibility + wandering) / 2, 3 * spare_rows))
