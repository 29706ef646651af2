"""A tour of the allowed range, and the places on it that are worth climbing."""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Matrix, Vector
from prli_controller.core.search.auto.policy.limits import longest_step
from prli_controller.core.search.auto.policy.problem import Problem
from prli_controller.core.search.auto.policy.state import State

# Places on a tour of one input, and of more. 120 miss a spot of 3% in under one tour in thirty.
_PLACES_ON_A_LINE, _PLACES = 40, 120
# With measured limits it walks outward along so many rays for each input, up to the second number.
_RAYS, _MOST_RAYS = 8, 24
# A ray ends when so many more rises like its last would take a signal beyond its limit.
_LOOK_AHEAD = 3.0
# The operating point is read again after so many places, to follow the weather.
_BETWEEN_RETURNS = 5
# At most so many places are climbed. Each stands so many standard deviations above most others, and
# falls short of the best by at most this share of the way to them, since a tour misses the tops.
_MOST_FINDS, _CLEAR, _SHORTFALL = 3, 4.5, 0.25


class Tour(NamedTuple):
    ahead: Matrix
    """The places still to visit. Among them is the operating point, now and then."""
    center: Vector
    spacing: float
    places: tuple[Vector, ...] = ()
    readings: tuple[Vector, ...] = ()

    @property
    def spread(self) -> float:
        return float(np.ptp([reading[0] for reading in self.readings] or [0.0]))


def plan(state: State, problem: Problem) -> Tour:
    space, inputs, center = problem.space, problem.inputs, state.estimate
    random = np.random.default_rng([problem.tuning.seed, state.counts.periods])
    low = np.where(
        np.isfinite(space.feasible.lower), space.feasible.lower / space.span, center - 0.5
    )
    if problem.limits:
        step, count = longest_step(problem), min(_RAYS * inputs, _MOST_RAYS)
        ends = (
            np.array([[-1.0], [1.0]]) if inputs == 1 else _spread_out(count, inputs, random) - 0.5
        )
        lengths = np.arange(step, inputs**0.5, step)[:, None]
        legs = [center + lengths * end / np.linalg.norm(end) for end in ends]
        legs = [leg[((leg >= low) & (leg <= low + 1)).all(axis=1)] for leg in legs]
        spacing = 2 * step
    else:
        count = _PLACES if inputs > 1 else _PLACES_ON_A_LINE
        path = _nearest_first(low + _spread_out(count, inputs, random), center)
        is_slow = space.ticks_to_travel(space.span / 2) > _BETWEEN_RETURNS
        legs = np.array_split(path, 1 if is_slow else count // _BETWEEN_RETURNS)
        spacing = count ** (-1 / inputs)
    stops = [place for leg in legs for place in (center, *leg)] + [center]
    allowed = [
        center if place is center else problem.nearest(state.cliffs.behind(place))
        for place in stops
    ]
    return Tour(np.array(allowed), center, spacing)


def visited(tour: Tour, reading: Vector | None, problem: Problem) -> Tour:
    """After the next place. A ray that nears a limit, or cannot be read, is left."""
    place, ahead = tour.ahead[0], tour.ahead[1:]
    excess = rise = np.full(len(problem.limits), -np.inf)
    if reading is not None and tour.readings and (place != tour.center).any():
        excess = _excess(reading, problem)
        rise = excess - _excess(tour.readings[-1], problem)
    nears_a_limit = (excess + _LOOK_AHEAD * np.maximum(rise, 0) >= 0).any()
    if len(ahead) and (nears_a_limit or (reading is None and problem.limits)):
        ahead = ahead[(ahead == tour.center).all(axis=1).argmax() :]
    if reading is None or (excess >= 0).any():
        return tour._replace(ahead=ahead)
    places, readings = (*tour.places, place), (*tour.readings, reading)
    return tour._replace(ahead=ahead, places=places, readings=readings)


def _excess(reading: Vector, problem: Problem) -> Vector:
    limits = problem.limits
    return np.array(
        [each.sign * (reading[problem.column_of(each)] - each.level) for each in limits]
    )


def finds(tour: Tour, state: State) -> tuple[Vector, ...]:
    """The places that beat all their neighbours and may beat the operating point, best first."""
    places = np.reshape(tour.places, (-1, len(tour.center)))
    costs, home = np.array([each[0] for each in tour.readings]), (places == tour.center).all(axis=1)
    if home.sum() < 2 or home.all():
        return ()
    order = np.arange(len(costs))
    noise = MAD_TO_SIGMA * float(np.median(np.abs(np.diff(costs[home])))) / 2**0.5
    costs = np.append(0.0, (costs - np.interp(order, order[home], costs[home]))[~home])
    places = np.vstack([tour.center, places[~home]])
    poor = float(np.quantile(costs, 0.75))
    bar = min(poor - _CLEAR * noise, costs.min() + _SHORTFALL * (poor - costs.min()))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    neighbours = np.argsort(distances, axis=1)[
        :, : 2 * len(tour.center) + 1 + (len(tour.center) > 1) * 2
    ]
    tops = (
        (costs <= costs[neighbours].min(axis=1)) & (costs < bar) & (distances[0] > tour.spacing / 2)
    )
    return tuple(places[tops][np.argsort(costs[tops])][:_MOST_FINDS])


def _spread_out(count: int, inputs: int, random: np.random.Generator) -> Matrix:
    """Points that cover the unit cube evenly: multiples of a generalized golden ratio's powers."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (inputs + 1))
    strides = ratio ** -np.arange(1.0, inputs + 1) if inputs > 1 else np.array([1 / count])
    return np.asarray((random.random(inputs) + np.outer(np.arange(count), strides)) % 1)


def _nearest_first(places: Matrix, start: Vector) -> Matrix:
    path, left = [start], list(places)
    while left:
        path.append(left.pop(int(np.abs(np.array(left) - path[-1]).max(axis=1).argmin())))
    return np.array(path[1:])
