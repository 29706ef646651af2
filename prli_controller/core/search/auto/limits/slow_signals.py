"""Studies a limited signal that has risen for no known reason: it may be slower than thought."""

from collections.abc import Sequence

import numpy as np

from prli_controller.core.search.auto.limits.margins import Margin
from prli_controller.core.search.auto.model.belief import Effect
from prli_controller.core.search.auto.model.disturbance import LevelFilter
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response, respond
from prli_controller.core.search.auto.model.learn import Knowledge
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.survey import implausibility, quick_fits
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, State, Study

# A rise that the model cannot explain calls for a study, if it is this share of the starting
# slack, and so many times the noise.
_PUZZLING, _BEYOND_NOISE = 0.12, 6.0
# A study lasts as long as the search has so far, with holds of at most so many ticks.
_SLOWEST = 64
# It then tries so many dead times up to so many ticks, against a level whose walk has this share of
# the noise's variance.
_DEAD_TIMES, _SLOWEST_RESPONSE, _WALK = 80, 300, 0.1
# So many rows in a run give a level that one outlier does not spoil.
_RUN = 3


def studying(state: State, before: Plan, margins: Sequence[Margin], problem: Problem) -> State:
    """In place of a step, a slow dither, if a signal has risen for no known reason.

    It may be slower than was thought, and still be answering the steps before.
    """
    record, plan = state.record, state.plan
    puzzling = {each.limit for each in margins if _is_puzzling(each, state.study.ended_at)}
    is_beyond = any(each.is_beyond for each in margins)
    if not puzzling or not (is_beyond or plan.origin is not None):
        return state
    points = problem.inputs + 2
    dwell = max(min(round((record.now - record.edges[0]) / points), _SLOWEST), plan.quickest)
    if not is_beyond:
        reach = max(plan.amplitude, state.first_amplitude) * np.eye(problem.inputs)
        plan = Plan(before.point, reach, dwell, plan.quickest, dwell * points)
    columns = {problem.column_of(limit) for limit in puzzling}
    return state._replace(plan=plan, study=state.study._replace(columns=tuple(sorted(columns))))


def studied(state: State, problem: Problem) -> State:
    """After a study. What was believed of its signals fits the wrong dynamics, and is dropped."""
    if not state.study.columns:
        return state
    record, known = state.record, list(state.known)
    for column in state.study.columns:
        known[column] = Knowledge(_slow_dynamics(record, column, problem.inputs))
    return state._replace(known=tuple(known), study=Study(ended_at=record.total))


def _slow_dynamics(record: Record, column: int, inputs: int) -> Dynamics:
    """The dead time and lag with which a plain slope explains most. They may be far longer than
    those that a fit tries."""
    longest = min((record.now - record.edges[0]) / 2, _SLOWEST_RESPONSE)
    dead_times = np.unique(np.linspace(0, longest, _DEAD_TIMES).round()).tolist()
    rows, scores = record.rows, dict[Dynamics, float]()
    level = LevelFilter(1 / rows.readings, _WALK * np.diff(rows.end, prepend=rows.first[0]))
    values = level.whiten(rows.values[:, [column]] - rows.values[-1, column])
    for lag in (0.0, *(longest / 3**power for power in range(4))):
        responses = [Response(lag, dead_time) for dead_time in dead_times]
        felt = respond(record, record.sent[:, :inputs] - record.sent[-1, :inputs], responses)
        felt = level.whiten(felt.reshape(record.size, -1)).reshape(felt.shape).swapaxes(0, 1)
        data = np.concatenate([felt, np.broadcast_to(values, (*felt.shape[:2], 1))], axis=2)
        scores |= dict(
            zip((Dynamics((each,)) for each in responses), quick_fits(data)[0], strict=True)
        )
    return max(scores, key=lambda dynamics: scores[dynamics] - implausibility(dynamics))


def _is_puzzling(margin: Margin, since: int) -> bool:
    if (fit := margin.fit) is None:
        return False
    terms, solved = fit.terms, fit.solved
    trend = terms.unmoved @ (solved.weights * terms.of(Effect.LEVEL_TREND))[terms.is_unmoved]
    left = np.cumsum(solved.changes) + solved.noise + trend
    left = margin.limit.sign * left[max(since - fit.record.dropped, 0) :]
    if len(left) < 2 * _RUN:
        return False
    first = fit.record.rows.values[: 2 * _RUN, fit.signal]
    slack = abs(float(np.median(first)) - margin.limit.level)
    rise = np.median(left[-_RUN:]) - np.median(left[:_RUN])
    return bool(rise > max(_PUZZLING * slack, _BEYOND_NOISE * fit.belief.noise))
