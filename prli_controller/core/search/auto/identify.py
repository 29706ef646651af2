"""Decides which dynamics the plant has, and carries the belief from one fit to the next."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto import regression
from prli_controller.core.search.auto.belief import Belief
from prli_controller.core.search.auto.dynamics import Dynamics, neighbours, survey
from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.auto.record import Record
from prli_controller.core.search.auto.terms import Design, Term

# When these terms explain much, the dynamics are probably wrong.
_CATCH_ALLS = [Term.LEVEL_WALK, Term.SLOPE_WALK, Term.FEEDTHROUGH, Term.TRANSIENT]
_WIDEST_RATIO = 1.5
_ROUNDS_FROM_SCRATCH = 6
# By how much, in log probability, a rival must win: at first, and once the loop has settled.
_MARGIN, _SURE_MARGIN = 1.4, 4.0


def best_dynamics(
    record: Record, center: Vector, belief: Belief, candidates: Sequence[Dynamics], sure: bool
) -> Dynamics:
    """The likeliest. The first candidate keeps its place in a near tie."""
    record = record.latest(34 + 2 * len(center))
    level, size = regression.level_variance(record, belief), len(record.rows)
    batch = max(1, 12_000 // size**2)  # Larger arrays fall out of the processor's cache.
    scores: dict[Dynamics, float] = {}
    for on_cost in (False, True):
        alike = [each for each in dict.fromkeys(candidates) if each.on_cost is on_cost]
        for group in (alike[first : first + batch] for first in range(0, len(alike), batch)):
            design, total = Design(record, center, group), np.zeros((len(group), size, size))
            for variance, term in zip(belief.variances, design.terms(), strict=True):
                total += variance * term
            total = regression.with_level_and_doubt(total, level, record.rows.doubt)
            costs = regression.costs_to_explain(record, design, belief)
            for each, score in zip(group, regression.log_likelihood(total, costs), strict=True):
                scores[each] = score - (0 if sure else each.implausibility)
    scores[candidates[0]] += 3.0 if sure else 0.5
    return max(scores, key=scores.__getitem__)


class Identifier:
    def __init__(self) -> None:
        self.dynamics = Dynamics()
        self.belief: Belief | None = None
        self._sure = False
        """Whether the loop has settled under these dynamics."""
        self._poor = False
        self._ratio = _WIDEST_RATIO
        self._fits = self._surveyed_at = self._poor_surveys = 0
        self._curvatures: deque[tuple[int, Matrix]] = deque()

    def fit(self, record: Record, center: Vector, dwell: int, trusted: bool, calm: bool) -> Fit:
        """`trusted` says that the last belief is worth keeping, and `calm` that little changes."""
        self._fits += 1
        self._sure = self._sure or calm
        belief = self.belief
        from_scratch = belief is None or not (trusted or belief.curvature.any())
        if belief is None or from_scratch:
            belief = Belief.first(record)
        # A curvature is remembered only once its rows are gone, so that none counts twice.
        while self._curvatures and self._curvatures[0][0] <= record.rows.first[0]:
            belief = replace(belief, curvature=self._curvatures.popleft()[1])

        can_tell = len(record.rows) >= len(center) + 5
        horizon = min(0.8 * (record.now - record.rows.first[0]), max(8 * dwell, 24))
        dynamics = self.dynamics
        if can_tell and (not calm or self._fits % (4 if dynamics.delay or self._poor else 12) == 0):
            dynamics = self._refine(record, center, belief, dynamics, horizon, self._sure)
        rounds = (
            1 + self._poor if calm else 3 if trusted and self._fits > 4 else _ROUNDS_FROM_SCRATCH
        )
        fit = Fit(record, center, dynamics, belief, rounds)
        record.rows.doubt[:] = fit.doubt
        if can_tell and (from_scratch or self._survey_is_due(calm)):
            self._surveyed_at = self._fits
            fit = self._challenge(record, fit, horizon)
            record.rows.doubt[:] = fit.doubt
        # Early on, even a smooth drift is more likely the plant's slow answer to the first steps.
        suspects = _CATCH_ALLS + [Term.LEVEL_DRIFT] * (self._fits < 25)
        unusual = fit.freedom * (fit.belief.departures() > 0.5)
        self._poor = bool(unusual[suspects].sum() > len(record.rows) / 5)
        return fit

    def accept(self, fit: Fit, now: int) -> bool:
        """Carry a fit forward. Returns whether it changed its mind about the dynamics."""
        revised = abs(fit.dynamics.delay - self.dynamics.delay) > max(
            0.3 * self.dynamics.delay, 0.9
        )
        if revised:
            self._curvatures.clear()
        slope_drifts = fit.freedom[Term.SLOPE_DRIFT] > 2
        self.belief = fit.belief.after_seeing(fit.slope, fit.curvature, slope_drifts)
        self.dynamics = fit.dynamics
        self._curvatures.append((now, fit.curvature))
        return revised

    def doubt(self, silent_periods: int) -> None:
        """The longer no response is seen, the less of what was learnt is kept."""
        self._sure = self._sure and silent_periods <= 6
        if not self._sure:
            self.dynamics = Dynamics()
        if silent_periods > 2:
            self.belief = None
            self._curvatures.clear()

    def recall(self, curvature: Matrix, noise: float) -> None:
        steepness = float(np.sqrt((curvature**2).sum() / len(curvature)))
        self.belief, self._sure = Belief.expected(steepness, curvature, noise), True

    def start_over(self, curvature: Matrix | None) -> None:
        self._curvatures.clear()
        if curvature is None or self.belief is None:
            self.belief, self._fits, self._surveyed_at, self._sure = None, 0, 0, False
        else:
            self.belief = replace(self.belief, curvature=curvature)

    def _survey_is_due(self, calm: bool) -> bool:
        wait = min(self._fits / 3, 4 if self._poor else 20)
        return (self._poor or not calm) and self._fits - self._surveyed_at >= wait

    def _refine(
        self,
        record: Record,
        center: Vector,
        belief: Belief,
        dynamics: Dynamics,
        horizon: float,
        sure: bool,
    ) -> Dynamics:
        """A pattern search, whose stride shrinks whenever no neighbour is better."""
        for _ in range(2):
            longest = max(horizon, dynamics.delay)
            nearby = [each for each in neighbours(dynamics, self._ratio) if each.delay <= longest]
            better = best_dynamics(record, center, belief, [dynamics, *nearby], sure)
            if better == dynamics:
                self._ratio = max(self._ratio**0.6, 1.02) if dynamics.lag else _WIDEST_RATIO
                break
            self._ratio, dynamics = min(self._ratio**1.3, _WIDEST_RATIO), better
        return dynamics

    def _challenge(self, record: Record, fit: Fit, horizon: float) -> Fit:
        """Variances learnt under wrong dynamics defend them, so a rival starts from nothing."""
        fresh = Belief.first(record, bypassed=self._poor and self._poor_surveys % 2 == 0)
        self._poor_surveys += self._poor
        ratio, self._ratio = self._ratio, _WIDEST_RATIO
        rival = best_dynamics(record, fit.center, fresh, survey(horizon), sure=False)
        if rival.delay:
            rival = self._refine(record, fit.center, fresh, rival, horizon, sure=False)
        best, score = fit, fit.plausibility() + _MARGIN
        if rival != fit.dynamics:
            challenger = Fit(record, fit.center, rival, fresh, _ROUNDS_FROM_SCRATCH)
            claim = challenger.plausibility()
            if self._sure:
                claim -= _SURE_MARGIN - _MARGIN + fit.dynamics.implausibility
            if claim > score and (not self._sure or challenger.evidence() > 10):
                best, score = challenger, claim
        # Perhaps it was only the variances that were wrong.
        if self._poor or (best is not fit and self.belief is not None):
            again = Fit(record, fit.center, fit.dynamics, fresh, _ROUNDS_FROM_SCRATCH)
            best = again if again.plausibility() > score else best
        if best.dynamics == fit.dynamics:
            self._ratio = ratio
        return best
