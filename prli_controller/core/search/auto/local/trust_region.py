"""The trust region: steps only as far as the evidence carries, and judges the last step."""

import math
from collections.abc import Sequence

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.limits.margins import Margin, allowed, limit_walls
from prli_controller.core.search.auto.local.dither import reach_after, timed
from prli_controller.core.search.auto.local.settling import take_stock
from prli_controller.core.search.auto.model.belief import Effect
from prli_controller.core.search.auto.model.fit import CLEAR, Fit
from prli_controller.core.search.auto.newton import Bowl, Step, Walls, newton_step, step_by
from prli_controller.core.search.auto.phases import PROVEN, Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, Silence, State

# A step has failed, or paid, when the cost changed by so many standard errors as it took effect.
_VERDICT = 2.5
# The next one may then be so many times as long.
_AFTER_FAILING, _AFTER_PAYING = 0.4, 1.4
# Ground within so many of the dither's radii is known, and a step on it needs no verdict.
_KNOWN = 1.5
# But any step longer than this needs one.
_BOLD = 0.06
# With no clear response, the point stays this near the last one that had one.
_STRAY = 0.25
# Beyond that, a step minimizes the model's cost plus so many of its standard errors.
_RISK = 0.7
# No dither follows a step that was cut short, if the rest of the way would gain this share of what
# the step does, and so many times the doubt.
_REST_OF_THE_GAIN, _SURE = 0.5, 10.0
# An input is idle if it has never been seen to matter, and bends the cost by less than this share
# of the steepness. It is drawn to its start, so that one error of its slope moves it only so far.
_IDLE_STIFFNESS, _IDLE_STRAY = 0.2, 0.01
# The dither costs at most this share of the gain, or so many times the disturbance.
_AFFORDABLE, _UNNOTICED = 0.5, 3.0
# Over the time for a check, the dither raises the cost by so many standard errors.
_TELLING = 8.0
# Undisturbed, an edge seldom moves, so the check may take so many times as long.
_PATIENCE_IN_CALM = 6
# After a step, a limited signal that has not yet responded gets so many changes' time to do so.
_WATCH = 20


def judged(state: State, fit: Fit, ticks: int) -> tuple[State, Vector | None]:
    """With the radius that the last step has earned, and where to go back to if it failed."""
    origin, point = state.plan.origin, state.plan.point
    if _has_strayed(state, fit):
        return state._replace(radius=_AFTER_FAILING * _STRAY), state.anchor
    if origin is None and state.cliffs.suspicion and (point != state.anchor).any():
        return state, state.anchor
    # A step back from a limit is meant to cost something.
    if origin is None or any(standing.binds for standing in state.summary.limits):
        return state, None
    rows, settling = fit.record.rows, fit.belief.dynamics.settling_time + 1
    began = fit.record.now - ticks
    during = (rows.end > began) & (rows.first <= began + settling)
    fall, errors = fit.rise(origin[None], point)
    # A change that came with the step counts against it, even if the model sees a disturbance.
    outliers = fit.solved.noise[-1] if fit.belief.outliers[0, -1] else 0.0
    rise = fit.solved.changes[during].sum() + max(outliers, 0.0) - fall[0]
    error = _VERDICT * math.sqrt(errors[0] ** 2 + fit.belief.disturbance[1] * settling)
    length = float(np.linalg.norm(point - origin))
    if rise > error or state.cliffs.suspicion:
        return state._replace(radius=_AFTER_FAILING * length).counting(taken_back=1), origin
    radius = max(_AFTER_PAYING * length, state.radius) if rise < -error else state.radius
    return state._replace(radius=radius), None


def _has_strayed(state: State, fit: Fit) -> bool:
    """With neither slope nor curvature, and nothing gained on the way, the steps were chance."""
    is_far = np.linalg.norm(state.plan.point - state.anchor) > _STRAY
    if not (is_far and state.phase in PROVEN) or fit.clarity >= CLEAR:
        return False
    gained, error = fit.rise(state.anchor[None], state.plan.point)
    return bool(gained[0] < _VERDICT * error[0])


def advance(
    state: State, fit: Fit, margins: Sequence[Margin], problem: Problem
) -> tuple[State, Step, str | None]:
    """The next plan, the step to it, and what held that step back."""
    space, center, last = problem.space, fit.view.center, state.plan
    proven = state.phase is not Phase.TRYING
    state, bowl = _bowl(state, fit, margins)
    walls = limit_walls(margins, center, problem).and_also(state.cliffs.walls(center))
    grid = float((space.resolution / space.span).max())
    known = _KNOWN * max(last.amplitude * problem.inputs**0.5, grid)
    radius = np.inf if any(margin.is_pressed for margin in margins) else max(state.radius, known)
    radius = min(radius, max(problem.longest_step, _KNOWN * grid))
    gained = state.gain.least_measure(fit, center)
    whole = newton_step(space, bowl, walls, radius)
    step, held_by = _earned(whole, fit, bowl, walls, margins, known, problem)
    if held_by is None and step.length > 0.9 * radius:
        held_by = "the trust region"

    if proven and not any(margin.is_beyond for margin in margins):
        state = take_stock(state, fit, bowl, whole, gained)
    if proven:
        follower = state.follower.corrected(fit, bowl.curvature)
        state = state._replace(follower=follower, silence=Silence(state.record.now))

    bold = step.length > min(0.9 * known, _BOLD, problem.longest_step / 2)
    unnoticed = _UNNOTICED * sum(fit.belief.disturbance) ** 0.5
    affordable = max(_AFFORDABLE * (gained + step.gain), unnoticed)
    telling = _telling(fit, problem)
    reach, news = reach_after(state, _with_context_doubt(bowl, fit), step, affordable, telling)
    further = float(step.slope_after @ np.linalg.solve(bowl.curvature, step.slope_after)) / 2
    sure = further > max(_REST_OF_THE_GAIN * step.gain, _SURE * bowl.doubt)
    goes_on = sure and held_by is not None and not step.pushes().any()
    # Near a limit every step needs its dither, but one round will do while the way is plain.
    news = 0.0 if margins and goes_on else news
    plan = Plan(center + step.move, reach, origin=center if bold else None)
    responding = [fit, *(each.fit for each in margins if each.fit and each.responds)]
    plan = timed(plan, state, responding, news, problem)
    if state.cliffs.suspicion:
        plan = plan._replace(ticks=0, dwell=plan.quickest)
    if bold and not all(margin.responds for margin in margins):
        plan = plan._replace(ticks=max(plan.ticks, _WATCH * space.least_dwell))
    elif bold and not margins and (goes_on or (not proven and not last.is_check)):
        plan = plan._replace(is_check=True)
    return state._replace(plan=plan), step, held_by


def _bowl(state: State, fit: Fit, margins: Sequence[Margin]) -> tuple[State, Bowl]:
    """The cost's own, plus the bend of the limits that it presses on, and a pull on idle inputs."""
    errors, inputs = np.sqrt(fit.slope_covariance.diagonal()), len(fit.slope)
    bends, bend_errors = fit.curvature.diagonal(), fit.curvature_error(np.eye(inputs))
    clarity = np.maximum(bends / bend_errors, np.abs(fit.slope) / errors)
    active = state.effect.has_acted | (clarity > 2 * CLEAR)
    weak = _IDLE_STIFFNESS * fit.belief.steepness
    idle = (
        ~active
        & (clarity < CLEAR)
        & (clarity.max() > CLEAR or active.any())
        & (bends + bend_errors < weak)
    )
    pull = np.minimum(errors / _IDLE_STRAY, weak) * idle
    stiffer, covariance = np.diag(pull), fit.slope_covariance
    for margin, standing in zip(margins, state.summary.limits, strict=False):
        if margin.fit and standing.shadow_price:
            stiffer = stiffer + _convex_part(
                standing.shadow_price * margin.limit.sign * margin.fit.curvature
            )
            covariance = covariance + standing.shadow_price**2 * margin.fit.slope_covariance
    slope = fit.slope + pull * (fit.view.center - state.gain.home)
    bowl = Bowl.of(fit, stiffer)._replace(slope=slope, slope_covariance=covariance)
    return state._replace(effect=state.effect._replace(has_acted=active)), bowl


def _convex_part(curvature: Matrix) -> Matrix:
    values, axes = np.linalg.eigh(curvature)
    return np.asarray((axes * np.maximum(values, 0)) @ axes.T)


def _telling(fit: Fit, problem: Problem) -> float:
    """What the dither must cost to show that the inputs still act."""
    noise, walk = fit.belief.disturbance
    is_calm = not problem.context and walk < noise / problem.check_time
    ticks = problem.check_time * (_PATIENCE_IN_CALM if is_calm else 1)
    return float(_TELLING * ((noise + walk) / ticks) ** 0.5)


def _with_context_doubt(bowl: Bowl, fit: Fit) -> Bowl:
    """The slope has to be known under the context's usual changes as well."""
    inputs, signals = len(bowl.slope), len(fit.view.context)
    covariance = fit.effect(Effect.CONTEXT_SLOPE)[1].reshape(signals, inputs, signals, inputs)
    # While a signal stands still, no dither can teach what it does.
    activity = fit.record.sent[:, inputs:].var(axis=0) / fit.terms.context_scale**2
    doubt = np.einsum("k,kikj->ij", np.minimum(activity, 1), covariance)
    return bowl._replace(slope_covariance=bowl.slope_covariance + doubt)


def _earned(
    step: Step,
    fit: Fit,
    bowl: Bowl,
    walls: Walls,
    margins: Sequence[Margin],
    known: float,
    problem: Problem,
) -> tuple[Step, str | None]:
    """The step, cut short where the model's errors promise no more gain, or no more safety."""
    space, held_by = problem.space, None
    if step.length > known and step.gain:
        shares: Vector = np.linspace(known / step.length, 1, 12)
        rise, error = fit.rise(bowl.center + shares[:, None] * step.move)
        planned = shares * (
            bowl.slope @ step.move + shares / 2 * (step.move @ bowl.curvature @ step.move)
        )
        share = float(shares[(np.maximum(rise, planned) + _RISK * error).argmin()])
        if share < 1:
            step = newton_step(space, bowl, walls, share * step.length / 1.05)
            held_by = "the model's error"
    if margins:
        shares = np.linspace(0, 1, 11)
        good = allowed(margins, bowl.center + shares[:, None] * step.move)
        if not good.all():
            step = step_by(space, bowl, walls, shares[max(int(good.argmin()) - 1, 0)] * step.move)
            held_by = "the margin to a keep level"
    return step, held_by
