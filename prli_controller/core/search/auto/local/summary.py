"""What a jump has found, in a form that can be shown."""

import math
from collections.abc import Sequence

import numpy as np

from prli_controller.core.search.auto.limits.margins import Margin
from prli_controller.core.search.auto.local.settling import has_arrived, negligible_gain
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.newton import CLIFF, FEASIBLE, Step
from prli_controller.core.search.auto.phases import UNPROVEN, Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, State, Summary
from prli_controller.core.search.auto.state.context_rule import context_effect
from prli_controller.core.search.seeker import JumpNote, Slices, Standing

# A slice has so many points, and shows so many rows. It spans so many of their widest offsets,
# and at least this share of the range on each side.
_POINTS, _ROWS, _SPAN, _LEAST_SPAN = 13, 40, 1.5, 0.05

_REASONS = {
    Phase.PROBING: "no response of the cost is proven yet",
    Phase.TRYING: "the cost seems to respond, and a trial will tell",
    Phase.APPROACHING: "the model expects a better cost there",
    Phase.SETTLED: "little more is to be gained",
    Phase.FLAT: "the cost does not respond",
    Phase.RETURNING: "a signal is beyond its keep level",
    Phase.BLOCKED: "no allowed point is within reach",
}
_WALLS = {FEASIBLE: "the inputs' limits", CLIFF: "a cliff"}


def summary(
    state: State,
    before: Plan,
    fits: Sequence[Fit | None],
    margins: Sequence[Margin],
    step: Step | None,
    held_by: str | None,
    failed: bool,
    problem: Problem,
) -> Summary:
    fit, span, point = fits[0], problem.space.span, state.estimate
    pressed = zip(step.walls.labels, step.pushes(), strict=True) if step else ()
    pushes = {int(label): float(push) for label, push in pressed if push}
    standings = tuple(
        Standing(
            margin.limit,
            binds=k in pushes or margin.is_beyond,
            shadow_price=pushes[k] / float(np.linalg.norm(margin.slope)) if k in pushes else None,
            is_beyond=margin.is_beyond,
        )
        for k, margin in enumerate(margins)
    )
    walls = [_WALLS.get(label) or str(problem.limits[label]) for label in pushes]
    why = "the step before made the cost worse" if failed else _REASONS[state.phase]
    note = JumpNote((state.plan.point - before.point) * span, why, " and ".join(walls) or held_by)
    found = Summary(limits=standings, last_jump=note, measured=state.summary.measured)
    if fit is None:
        return found
    found = found._replace(
        level=fit.level,
        trend=fit.trend,
        sway=_sway(fit),
        noise=math.sqrt(fit.belief.disturbance[0]),
        gradient=fit.slope / span,
        gradient_error=np.sqrt(fit.slope_covariance.diagonal()) / span,
        outliers=int(np.count_nonzero(fit.belief.outliers[0])),
    )
    if state.phase in UNPROVEN:
        return found
    # A gain that is carried over holds only from one optimum to the next.
    is_settled = state.phase is Phase.SETTLED
    told = state.gain.carried is None or has_arrived(state)
    return found._replace(
        slices=_slices(fit, problem),
        gain=state.gain.claim(fit, point, negligible_gain(fit)) if told else None,
        measured=state.gain.best_measure(fit, point) if is_settled else found.measured,
    )


def _sway(fit: Fit) -> tuple[float, ...]:
    effect, error = context_effect(fit)
    return tuple((2 * (np.abs(effect) + error)).tolist())


def _slices(fit: Fit, problem: Problem) -> Slices:
    """The cost against each input, and the latest rows with all else taken out of them."""
    center, inputs, space = fit.view.center, problem.inputs, problem.space
    shown = np.flatnonzero((fit.record.rows.readings >= 1) & (fit.belief.outliers[0] == 0))[-_ROWS:]
    offsets = fit.terms.offsets[shown].T
    width = np.maximum(_SPAN * np.abs(offsets).max(axis=1, initial=0), _LEAST_SPAN)
    low = np.maximum(-width, space.feasible.lower / space.span - center)
    high = np.minimum(width, space.feasible.upper / space.span - center)
    along = np.linspace(low, high, _POINTS, axis=1)
    rise, error = fit.rise(
        center + (along[..., None] * np.eye(inputs)[:, None]).reshape(-1, inputs)
    )
    cost = fit.level + rise.reshape(inputs, -1)
    missed = (fit.solved.noise + fit.solved.changes)[shown]
    read = np.array([np.interp(offsets[k], along[k], cost[k]) for k in range(inputs)]) + missed
    at, read_at = ((center[:, None] + each) * space.span[:, None] for each in (along, offsets))
    return Slices(at, cost, error.reshape(inputs, -1), read_at, read)
