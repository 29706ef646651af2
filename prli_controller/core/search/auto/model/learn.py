"""Learns about one signal: a fit, the likeliest dynamics, and whether it responds at all."""

import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.search.auto.model.belief import USUAL_DISTANCE, Belief, Effect
from prli_controller.core.search.auto.model.dynamics import Dynamics
from prli_controller.core.search.auto.model.evidence import OUTLIER_PENALTY, PROOF, evidence_of
from prli_controller.core.search.auto.model.fit import CLEAR, Fit
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.survey import (
    fresh_guess,
    implausibility,
    most_promising,
)
from prli_controller.core.search.auto.model.terms import FEW_STEPS, Viewpoint, step_row

# Log odds that a signal responds which are enough not to ask again.
_CERTAIN = 30.0
# A poor fit is no disproof, so a proof loses at most this much with each jump.
_DOUBT_A_JUMP = 2.0
# Rounds of learning in a fit that starts from the last one, and in one that starts afresh.
_ROUNDS, _ROUNDS_FROM_A_GUESS = 3, 7
# All dynamics are tried again when the inputs' movement, or the record, has grown by these factors.
_SURVEY_GROWTH = {False: (1.2, 1.1), True: (1.3, 3.0)}
# A survey of a long record is dear, so each so many rows apply those factors once more.
_DEAR_FROM = 150
# With no proof after so many rounds of the dither, each survey also begins a fit afresh.
_FRESH_FROM = 4
# How often a jump fits again with adjusted dynamics, and the most that it adjusts them by.
_REFINEMENTS, _FARTHEST_NUDGE = 2, 2.0


class Knowledge(NamedTuple):
    """All that has been learnt about one signal."""

    dynamics: Dynamics = Dynamics()
    belief: Belief | None = None
    evidence: float = 0.0
    """The log odds that it responds to the inputs."""
    surveyed: tuple[float, int] = (0.0, 0)
    """How much the inputs had moved, and the number of rows, when all dynamics were last tried."""
    proven: Dynamics | None = None
    """The dynamics when the response was last proven."""
    has_responded: bool = False
    """The response has been far beyond doubt at some time, if only in rows that are forgotten."""

    @property
    def responds(self) -> bool:
        return self.evidence > PROOF

    def without_rows(self) -> "Knowledge":
        return Knowledge(self.proven or self.dynamics, has_responded=self.has_responded)


def learn(
    known: Knowledge, record: Record, signal: int, view: Viewpoint, moving: bool
) -> tuple[Knowledge, Fit | None]:
    """There is no fit of a signal that has never changed."""
    if not np.ptp(record.rows.values[:, signal]):
        return known._replace(evidence=-math.inf), None
    is_long = record.size > _FRESH_FROM * (len(view.center) + 2)
    if is_long and known.evidence < 0:
        known = known.without_rows()
    belief = known.belief or _first_belief(record, signal, len(view.center), known.dynamics)
    rounds = _ROUNDS if belief.outliers.size else _ROUNDS_FROM_A_GUESS
    fit = _refined(Fit(record, signal, view, belief, rounds))

    moved = float((np.diff(record.sent[:, : len(view.center)], axis=0) ** 2).sum())
    rows, (moved_then, rows_then) = record.total, known.surveyed
    due = _SURVEY_GROWTH[known.responds]
    dearer = 1 + record.size / _DEAR_FROM
    wide = moved >= due[0] ** dearer * moved_then or rows >= due[1] ** dearer * rows_then
    worth_trying = wide or (moving and known.dynamics.settling_time > 0)
    if worth_trying and record.size >= len(view.center) + 4:
        known = known._replace(surveyed=(moved, rows)) if wide else known
        rivals = [most_promising(fit, wide)]
        if wide and not known.responds and is_long:
            rivals.append(fresh_guess(fit))
        for rival in filter(None, rivals):
            rough = Fit(record, signal, view, rival, _ROUNDS_FROM_A_GUESS - 2).belief
            fit = max(fit, _refined(Fit(record, signal, view, rough, 2)), key=_merit)
    evidence = known.evidence
    if evidence < _CERTAIN or fit.clarity < CLEAR / 2:
        kept = min(evidence, _CERTAIN / 2) - _DOUBT_A_JUMP if evidence > PROOF else -math.inf
        evidence = max(evidence_of(fit, known.responds, known.has_responded), kept)
    proven = fit.belief.dynamics if evidence > PROOF else known.proven or known.dynamics
    ever = known.has_responded or evidence > _CERTAIN / 2
    return Knowledge(fit.belief.dynamics, fit.belief, evidence, known.surveyed, proven, ever), fit


def _first_belief(record: Record, signal: int, inputs: int, dynamics: Dynamics) -> Belief:
    """Take most of the signal's changes for a slope, and a tenth of them for noise."""
    changes = np.abs(np.diff(record.rows.values[:, signal]))
    change = float(np.quantile(changes[changes > 0], 0.6))
    moved = max(float(record.sent[:, :inputs].std(axis=0).mean()), 1e-6)
    steepness = change / moved / (USUAL_DISTANCE * inputs**0.5)
    return Belief.guess(dynamics, steepness, change / 10, inputs)


def _refined(fit: Fit) -> Fit:
    """Fitted again while that finds the dynamics a little off, or a new step of the level."""
    for _ in range(_REFINEMENTS):
        amounts, covariance = fit.effect(Effect.TIMING)
        dynamics = fit.belief.dynamics.nudged(amounts.clip(-_FARTHEST_NUDGE, _FARTHEST_NUDGE))
        if not dynamics.shows_in(fit.view.longest_hold):
            dynamics = fit.belief.dynamics
        off = (np.abs(amounts) > np.maximum(covariance.diagonal() ** 0.5, 0.25)).any()
        stepped = (
            step_row(fit.belief) > fit.terms.step_row
            and np.count_nonzero(fit.belief.outliers[1]) <= FEW_STEPS
        )
        if not ((off and dynamics != fit.belief.dynamics) or stepped):
            fit.belief = fit.belief._replace(dynamics=dynamics)
            break
        given = fit.record, fit.signal, fit.view, fit.belief._replace(dynamics=dynamics)
        del fit  # Its memory is free for the next.
        fit = Fit(*given, 2)
    return fit


def _merit(fit: Fit) -> float:
    outliers = OUTLIER_PENALTY * int(np.count_nonzero(fit.belief.outliers))
    return fit.solved.plausibility - implausibility(fit.belief.dynamics) - outliers
