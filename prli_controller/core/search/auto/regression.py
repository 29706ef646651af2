"""Gaussian-process regression of the rows on the terms, learning each term's variance."""

from dataclasses import replace

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Matrix, Vector
from prli_controller.core.search.auto.belief import LEEWAY, Belief
from prli_controller.core.search.auto.record import Record
from prli_controller.core.search.auto.terms import Design, Term

_JITTER = 1e-11
# A row is wild when its squared miss is this many times the usual one.
_WILD_FROM = 20


def reference_cost(record: Record) -> float:
    """Costs are fitted from this recent one, so that a large offset takes no digits."""
    latest = sorted(record.rows.cost[-3:])
    return float(latest[len(latest) // 2])


def costs_to_explain(record: Record, design: Design, belief: Belief) -> Matrix:
    bowl = ((design.points @ belief.curvature) * design.points).sum(axis=-1, keepdims=True) / 2
    return np.asarray(record.rows.cost - reference_cost(record) - design.into_rows(bowl)[..., 0])


def level_variance(record: Record, belief: Belief) -> float:
    """Broad against the latest rows, yet no broader than rounding allows."""
    return float(100 * (np.ptp(record.rows.cost[-4:]) ** 2 + belief.variances[Term.NOISE]))


def with_level_and_doubt(covariance: Matrix, level: float, doubt: Vector) -> Matrix:
    covariance = covariance + level
    diagonal = np.einsum("...ii->...i", covariance)
    diagonal += _JITTER * diagonal + doubt
    return covariance


def log_likelihood(covariances: Matrix, costs: Matrix) -> Vector:
    """Of each of several models, at its best overall scale. One factorization gives both parts."""
    count = costs.shape[-1]
    bordered = np.empty((len(covariances), count + 1, count + 1))
    bordered[:, :count, :count] = covariances
    bordered[:, count, :count] = bordered[:, :count, count] = costs
    bordered[:, count, count] = 1e200
    factor = np.linalg.cholesky(bordered)
    misfit = (factor[:, count, :count] ** 2).sum(axis=-1) + 1e-100
    volume = np.log(np.einsum("...ii->...i", factor)[:, :count]).sum(axis=-1)
    return np.asarray(-count / 2 * np.log(misfit) - volume)


class Regression:
    def __init__(self, record: Record, design: Design, belief: Belief, rounds: int) -> None:
        count = len(record.rows)
        self.belief, self.doubt = belief, record.rows.doubt
        self.terms = np.array([term.reshape(count, count) for term in design.terms()])
        self.costs: Vector = costs_to_explain(record, design, belief)[0]
        self.level_variance = level_variance(record, belief)
        self.freedom: Vector = np.zeros(len(Term))
        """How many of the rows' degrees of freedom each term takes up."""
        self._least_noise = max(1e-15 * abs(reference_cost(record)), 1e-9 * belief.steepness)
        can_judge_rows = count >= len(belief.curvature) + 5
        self._solve()
        for _ in range(rounds):
            doubts_changed = can_judge_rows and self._doubt_wild_rows(record.vouched)
            change = self._learn_variances()
            self._solve()
            if change < 0.7 and not doubts_changed:
                break

    def log_likelihood(self) -> float:
        return float(log_likelihood(self.covariance[None], self.costs[None])[0])

    def _solve(self) -> None:
        total = self.belief.variances @ self.terms.reshape(len(Term), -1)
        total = total.reshape(self.terms.shape[1:])
        self.covariance = with_level_and_doubt(total, self.level_variance, self.doubt)
        scaling = 1 / np.sqrt(self.covariance.diagonal())
        scaling = scaling[:, None] * scaling
        self.inverse: Matrix = np.linalg.inv(self.covariance * scaling) * scaling
        self.weights: Vector = self.inverse @ self.costs

    def _doubt_wild_rows(self, vouched: int) -> bool:
        """Judge each row by how far it is from what all the others predict for it."""
        precision, count = np.abs(self.inverse.diagonal()), len(self.doubt)
        miss = self.weights / precision
        surprise = miss**2 / np.maximum(1 / precision - self.doubt, 1e-6 / precision)
        usual = min(max(MAD_TO_SIGMA**2 * np.sort(surprise)[count // 2], 0.3), 1e4)
        surprise[count - vouched :] = 0
        was_wild = self.doubt > 0
        wild = was_wild & (surprise > _WILD_FROM * usual / 2)
        # One wild row makes its neighbours look wild too, so only the worst is added.
        worst = int(np.where(was_wild, 0, surprise).argmax())
        wild[worst] |= surprise[worst] > _WILD_FROM * usual and was_wild.sum() < count / 5
        self.doubt = np.where(wild, 10 * miss**2, 0)
        if changed := bool((wild != was_wild).any()):
            self._solve()
        return changed

    def _learn_variances(self) -> float:
        """One step of Fisher scoring on the logarithms of the variances. Returns its size."""
        variances = self.belief.variances
        products = self.inverse @ self.terms
        self.freedom = variances * np.einsum("kii->k", products)
        score = (variances * (self.terms @ self.weights @ self.weights) - self.freedom) / 2
        transposed = products.swapaxes(1, 2).reshape(len(Term), -1)
        information = products.reshape(len(Term), -1) @ transposed.T
        information *= variances[:, None] * variances / 2
        # A term that is much too small would overshoot, but for the second part.
        damping = 1 / LEEWAY**2 + np.maximum(score, 0) / 3
        pull = score - self.belief.departures() / LEEWAY
        step = np.linalg.solve(information + np.diag(damping), pull).clip(-2.5, 3.5)
        # A term that is too small to matter feels no pull, so test whether the data call for it.
        sharpness = np.sqrt(np.abs(information.diagonal()) + 1e-300)
        calls = np.where(self.freedom < 0.5, score / sharpness, 0)
        if calls[called := int(calls.argmax())] > 3:
            step[called] = max(step[called], np.log1p(calls[called] / sharpness[called] / 2))
        variances = variances * np.exp(step)
        variances[Term.NOISE] = max(variances[Term.NOISE], self._least_noise**2)
        self.belief = replace(self.belief, variances=variances)
        return float(max(np.abs(step * sharpness).max(), step.max() / 5))
