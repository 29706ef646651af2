"""What outlasts a restart, as named numbers in the user's units. Every release reads these."""

import math
from collections.abc import Mapping

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.model.belief import Belief
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response
from prli_controller.core.search.auto.model.learn import Knowledge
from prli_controller.core.search.auto.phases import UNPROVEN
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import State
from prli_controller.core.search.auto.state.cliffs import Cliffs, Fall
from prli_controller.core.search.auto.state.context_rule import Follower
from prli_controller.core.search.auto.state.gain import Gain, Measured

# After a restart, the first dither raises the cost by so many times its noise, but is no narrower
# than this share of the usual first one.
_FIRST_RISE, _NARROWEST_START = 5.0, 0.15


def remember(
    state: State, best: Vector | None, context: Vector, problem: Problem
) -> dict[str, float]:
    span, memory = problem.space.span, {}

    def note(name: str, values: Vector) -> None:
        memory.update({f"{name}_{index}": value for index, value in enumerate(values.tolist())})

    for prefix, known in zip(_prefixes(problem), state.known, strict=True):
        first, *others = known.dynamics.responses
        memory |= {prefix + key: value for key, value in first._asdict().items()}
        memory[prefix + "on_cost"] = known.dynamics.on_signal
        memory[prefix + "feedthrough"] = known.dynamics.has_feedthrough
        for key, each in zip(Response._fields, np.reshape(others, (-1, 3)).T, strict=True):
            note(f"{prefix}other_{key}", each)
    if belief := state.known[0].belief:
        curvature = belief.remembered if state.phase in UNPROVEN else belief.shape.curvature
        if curvature.any():
            note("curvature", curvature.diagonal() / span**2)
            memory["noise"] = belief.disturbance[0] ** 0.5
    if best is not None:
        note("best", best)
    if measured := state.gain.carried or state.summary.measured:
        memory |= {"gain": measured.gain, "gain_error": measured.error}
        note("gain_at", measured.point * span)
    memory["level_at_home"] = (
        math.nan if state.gain.level_at_home is None else state.gain.level_at_home
    )
    follower = state.follower
    for name, *values, rule in zip(
        problem.context, context, follower.low, follower.high, follower.rule, strict=True
    ):
        note(f"context:{name}", np.append(values, rule * span))
    for number, fall in enumerate(state.cliffs.falls if state.cliffs.planes else ()):
        note(f"fall{number}", fall.place * span)
    return {key: float(value) for key, value in memory.items() if math.isfinite(value)}


def recall(
    state: State, memory: Mapping[str, float], home: Vector, problem: Problem
) -> tuple[State, Vector | None]:
    """A fresh state with what was remembered, and the best point that was known."""
    span, inputs = problem.space.span, problem.inputs

    def noted(name: str, count: int = inputs) -> Vector | None:
        values = np.array([memory.get(f"{name}_{index}", math.nan) for index in range(count)])
        return None if np.isnan(values).any() else values

    known = []
    for prefix in _prefixes(problem):
        responses = [[memory.get(prefix + key, 0.0) for key in Response._fields]]
        others = [noted(f"{prefix}other_{key}", inputs - 1) for key in Response._fields]
        if all(values is not None for values in others):
            responses += np.transpose(np.array(others)).tolist()
        each = tuple(Response(*(max(value, 0.0) for value in values)) for values in responses)
        flags = (
            bool(len(each) == 1 and each[0].lag and memory.get(prefix + key))
            for key in ("on_cost", "feedthrough")
        )
        known.append(Knowledge(Dynamics(each, *flags)))
    bends, noise = noted("curvature"), memory.get("noise", 0.0)
    if bends is not None and bends.max() > 0 and noise > 0:
        bends = np.maximum(bends, 0) * span**2
        belief = Belief.guess(known[0].dynamics, float(np.sqrt((bends**2).mean())), noise, inputs)
        known[0] = known[0]._replace(belief=belief._replace(remembered=np.diag(bends)))
        usual = problem.first_amplitude
        amplitude = np.clip(
            math.sqrt(2 * _FIRST_RISE * noise / bends.sum()), _NARROWEST_START * usual, usual
        )
        state = State.at(state.anchor, problem, float(amplitude))

    gain = Gain(home / span, memory.get("level_at_home"))
    if (at := noted("gain_at")) is not None and {"gain", "gain_error"} <= memory.keys():
        gain = gain._replace(carried=Measured(memory["gain"], memory["gain_error"], at / span))
    follower = Follower(*(each.copy() for each in state.follower))
    for k, name in enumerate(problem.context):
        if (values := noted(f"context:{name}", 3 + inputs)) is not None:
            follower.values[k], follower.low[k], follower.high[k] = values[:3]
            follower.rule[k] = values[3:] / span
    falls: list[Fall] = []
    while (place := noted(f"fall{len(falls)}")) is not None:
        falls.append(Fall(place / span, 0.0))
    cliffs, _ = Cliffs(tuple(falls)).surveyed(state.record, known[0].dynamics, state.anchor)
    state = state._replace(known=tuple(known), gain=gain, follower=follower, cliffs=cliffs)
    return state, noted("best")


def _prefixes(problem: Problem) -> list[str]:
    return ["", *(f"signal:{name}:" for name in problem.limited)]
