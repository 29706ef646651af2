"""Keeps the search's points and walls in step with the context, from jump to jump."""

import math
from collections.abc import Sequence

import numpy as np

from prli_controller.core.search.auto.limits.margins import Margin, walls_at
from prli_controller.core.search.auto.newton import Step
from prli_controller.core.search.auto.phases import UNPROVEN
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import State
from prli_controller.core.search.auto.state.context_rule import surroundings


def moved_with_context(state: State, problem: Problem) -> State:
    """With every point where it is under the latest context, as far as one step may go."""
    if not (problem.context and state.record.size):
        return state
    follower = state.follower.seeing(state.record, state.phase not in UNPROVEN)
    shift, plan = state.shift(follower.values, problem), state.plan
    if (share := state.share_to_follow(shift, problem)) < 1:
        before = state.follower.within_reach(state.follower.values)
        part_way = before + share * state.follower.change(follower.values)
        shift, follower = share * shift, follower._replace(values=part_way)
    origin = None if plan.origin is None else problem.nearest(plan.origin + shift)
    return state._replace(
        follower=follower,
        plan=plan._replace(point=problem.nearest(plan.point + shift), origin=origin),
        anchor=problem.nearest(state.anchor + shift),
        effect=state.effect._replace(place=problem.nearest(state.effect.place + shift)),
    )


def sway(state: State, old_rows: int) -> float:
    """How far the context may have moved the cost since the last jump."""
    if not (per_unit := state.summary.sway):
        return 0.0
    follower, context = state.follower, state.record.context(len(per_unit))
    lately = context[max(old_rows - len(state.anchor) - 2, 0) :]
    if (np.ptp(lately, axis=0) > (follower.high - follower.low) / 2).any():
        return math.inf  # The model has yet to catch up with so large a change.
    return float((np.nan_to_num(np.abs(context[old_rows:] - follower.values)) @ per_unit).max())


def noting_walls(
    state: State, step: Step | None, margins: Sequence[Margin], problem: Problem
) -> State:
    """With the walls that the point has to keep behind until the next jump."""
    if not (margins or problem.context):
        return state
    walls = step.walls if step else walls_at(state.plan.point, margins, problem)
    pushes = step.pushes() if step else 0 * walls.room
    fits = [(margin.limit.sign, margin.fit) for margin in margins]
    return state._replace(around=surroundings(walls, pushes, fits, len(problem.context)))
