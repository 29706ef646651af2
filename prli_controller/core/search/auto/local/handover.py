"""From single steps to the dither, with as much of the record as the dither's model can use."""

import numpy as np

from prli_controller.core.search.auto.model.evidence import PROOF
from prli_controller.core.search.auto.model.learn import Knowledge
from prli_controller.core.search.auto.model.process import Process
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.phases import Finding
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import State, Stepping
from prli_controller.core.search.auto.state.comparison import Best
from prli_controller.core.search.seeker import JumpNote

# The first dither raises the cost by so many times the noise, and is no narrower than this.
_FIRST_RISE, _NARROWEST = 5.0, 1e-3
# So many amplitudes are tried for that, each in as many directions.
_TRIALS = 16
# At first it may widen only by this factor.
_WIDENING = 2.0
# A reading is trusted to no less than this share of the gain. Losing the second share counts.
_LEAST_NOISE, _TOLERANCE = 1e-4, 0.05
# Rows are quadratic if one misses them by under so many times the noise, with so many to spare
# beyond one for each input.
_MISFIT, _SPARE = 2.5, 2
# The oldest rows go by this factor until the rest are.
_KEPT = 0.85


def with_every_row(state: State, last: Stepping) -> State:
    """The dither's model weighs every row anew. A lone first step stands as its trial."""
    record, plan = state.record, state.plan._replace(ticks=0)
    if last.steps == 1:
        plan = plan._replace(origin=state.anchor, is_check=True)
    else:
        plan = plan._replace(point=state.anchor)
    return state._replace(stepping=None, stepped_until=record.total, plan=plan)


def from_the_best_point(
    state: State, now: Stepping, process: Process, random: np.random.Generator, problem: Problem
) -> State:
    """A new search at the best point, whose dither suits the shape there."""
    whole, gain = state.record.with_play(now.play), state.gain
    gained = float(whole.rows.values[0, 0]) - now.level
    noise, record = max(now.noise, _LEAST_NOISE * gained), whole
    while record.size and not is_quadratic(record, noise):
        record = record.latest(int(_KEPT * record.size), 0)
    if gain.level_at_home is None:
        gain = gain._replace(level_at_home=now.level + gained)
    if gain.first_row == whole.dropped:
        gain = gain._replace(first_row=record.dropped)
    amplitude = _first_amplitude(process, now, noise, random, problem)
    why = "single steps gain no more, so the dither takes over"
    if now.play.any():
        why += f", and allows for play of about {now.play.max():.1%} of the range"
    note = JumpNote((now.center - state.anchor) * problem.space.span, why)
    fresh = state.anew_at(now.center, problem, amplitude)
    fresh = fresh._replace(
        record=record,
        known=(Knowledge(evidence=2 * PROOF),),
        gain=gain,
        best=Best(now.level, now.center, whole.now, max(_TOLERANCE * gained, noise)),
        stepped_until=whole.total,
        widest_amplitude=_WIDENING * amplitude,
        summary=state.summary._replace(last_jump=note),
    )
    return fresh.on(Finding.MORE_TO_GAIN).counting(steps=1)


def is_quadratic(record: Record, noise: float) -> bool:
    places, costs = record.sent[record.holds_of_rows], record.rows.values[:, 0]
    offsets, (left, right) = places - places[-1], np.triu_indices(places.shape[1])
    columns = np.column_stack([np.ones(len(costs)), offsets, offsets[:, left] * offsets[:, right]])
    if (spare := len(np.unique(offsets, axis=0)) - columns.shape[1]) < _SPARE + places.shape[1]:
        return False
    misses = costs - columns @ np.linalg.lstsq(columns, costs, rcond=None)[0]
    return bool(misses @ misses < (_MISFIT * noise) ** 2 * spare)


def _first_amplitude(
    process: Process, now: Stepping, noise: float, random: np.random.Generator, problem: Problem
) -> float:
    amplitudes = np.geomspace(_NARROWEST, problem.first_amplitude, _TRIALS)
    offsets = amplitudes[:, None, None] * random.normal(size=(_TRIALS, problem.inputs))
    costs = process.predict(now.center + offsets.reshape(-1, problem.inputs))[0]
    rises = np.maximum.accumulate(costs.reshape(_TRIALS, -1).mean(axis=1)) - now.level
    return float(amplitudes[np.count_nonzero(rises[:-1] < _FIRST_RISE * noise)])
