"""A tour of the allowed range, and the places on it that are worth climbing."""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Matrix, Vector
from prli_controller.core.search.auto.limits.margins import excesses
from prli_controller.core.search.auto.phases import UNPROVEN
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import State

# Places on a tour of one input, and of more. 120 miss a spot of 3% in under one tour in thirty.
_PLACES_ON_A_LINE, _PLACES = 40, 120
# With measured limits it walks outward along so many rays for each input, up to the second number.
_RAYS, _MOST_RAYS = 10, 32
# A signal may soar, so a step along a ray goes only this share of the way to where its last rise
# would meet the limit. The ray ends where that is less than the second share of a whole step.
_SHARE_OF_THE_WAY, _SHORTEST = 0.25, 0.3
# The operating point is read again after so many places, to follow the level.
_BETWEEN_RETURNS = 5
# At most so many places are climbed. Each stands so many standard deviations above most others, and
# falls short of the best by at most this share of the way to them, since a tour misses the tops.
_MOST_CANDIDATES, _CLEAR, _SHORTFALL = 3, 4.5, 0.25
# Rays lie further apart, and stop short of a top that is near a limit.
_SHORTFALL_ON_RAYS = 0.5


class Tour(NamedTuple):
    ahead: Matrix
    """The places still to visit. Among them is the operating point, now and then."""
    center: Vector
    spacing: float
    places: tuple[Vector, ...] = ()
    readings: tuple[Vector, ...] = ()

    @property
    def is_at_home(self) -> bool:
        return bool((self.ahead[0] == self.center).all())

    @property
    def spread(self) -> float:
        return float(np.ptp([reading[0] for reading in self.readings] or [0.0]))


def plan(state: State, earlier: int, problem: Problem) -> Tour:
    """Its places lie in the gaps that so many `earlier` scans have left."""
    space, inputs, center = problem.space, problem.inputs, state.estimate
    random = np.random.default_rng([problem.tuning.seed, state.counts.periods])
    low = np.where(
        np.isfinite(space.feasible.lower), space.feasible.lower / space.span, center - 0.5
    )
    if problem.limits:
        legs, spacing = _rays(state, low, random, problem), 2 * problem.longest_step
    else:
        count = _PLACES if inputs > 1 else _PLACES_ON_A_LINE
        same = np.random.default_rng(problem.tuning.seed)
        path = _nearest_first(low + _spread_out(count, inputs, same, earlier), center)
        is_slow = space.ticks_to_travel(space.span / 2) > _BETWEEN_RETURNS
        legs = np.array_split(path, 1 if is_slow else count // _BETWEEN_RETURNS)
        spacing = count ** (-1 / inputs)
    stops = [place for leg in legs for place in (center, *leg)] + [center]
    allowed = [
        center if place is center else problem.nearest(state.cliffs.behind(place))
        for place in stops
    ]
    return Tour(np.array(allowed), center, spacing)


def _rays(state: State, low: Vector, random: np.random.Generator, problem: Problem) -> list[Matrix]:
    """Places in line from the operating point, in the directions that lead to no near limit."""
    inputs, step = problem.inputs, problem.longest_step
    count = min(_RAYS * inputs, _MOST_RAYS) if inputs > 1 else 2
    ways = _spread_out(count, inputs, random) - 0.5
    if inputs == 2:
        angles = 2 * np.pi * (np.arange(count) + random.random()) / count
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    if state.around:
        normals, room, _, labels = state.around.walls
        nearing = step * ways @ normals.T > _SHARE_OF_THE_WAY * np.maximum(room, 0)
        ways = ways[~nearing[:, labels >= 0].any(axis=1)]
    rays = state.estimate + np.arange(step, inputs**0.5, step)[:, None] * ways[:, None]
    return [ray[((ray >= low) & (ray <= low + 1)).all(axis=1)] for ray in rays]


def visited(tour: Tour, reading: Vector | None, problem: Problem) -> Tour:
    """After the next place. Near a limit a ray slows, and then ends, as it does if unreadable."""
    place, ahead = tour.ahead[0], tour.ahead[1:]
    if problem.limits and not tour.is_at_home:
        ahead = _mindful(tour, reading, problem)
    if reading is None or (not tour.is_at_home and (excesses(reading[None], problem) >= 0).any()):
        return tour._replace(ahead=ahead)
    places, readings = (*tour.places, place), (*tour.readings, reading)
    return tour._replace(ahead=ahead, places=places, readings=readings)


def _mindful(tour: Tour, reading: Vector | None, problem: Problem) -> Matrix:
    """What is left of a tour of rays."""
    place, ahead = tour.ahead[0], tour.ahead[1:]
    next_ray = ahead[(ahead == tour.center).all(axis=1).argmax() :]
    if reading is None or not tour.readings or len(next_ray) == len(ahead):
        return next_ray
    before, excess = excesses(np.array([tour.readings[-1], reading]), problem)
    if (excess >= 0).any():
        return next_ray
    used = float(((excess - before) / -excess).max())
    safe = _SHARE_OF_THE_WAY * np.linalg.norm(place - tour.places[-1]) / max(used, 1e-9)
    if safe >= (length := np.linalg.norm(ahead[0] - place)):
        return ahead
    if safe < _SHORTEST * problem.longest_step:
        return next_ray
    return np.vstack([place + (ahead[0] - place) * safe / length, ahead])


def candidates(tour: Tour, state: State, problem: Problem) -> tuple[Vector, ...]:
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
    if state.phase in UNPROVEN:  # Then the poorer places are dark too, and show the noise.
        noise = max(noise, MAD_TO_SIGMA * (poor - float(np.median(costs))))
    noise = max(noise, state.summary.noise or 0)
    shortfall = _SHORTFALL_ON_RAYS if problem.limits else _SHORTFALL
    bar = min(poor - _CLEAR * noise, costs.min() + shortfall * (poor - costs.min()))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    count = 2 * len(tour.center) + (3 if len(tour.center) > 1 else 1)
    neighbours = np.argsort(distances, axis=1)[:, :count]
    tops = (
        (costs <= costs[neighbours].min(axis=1)) & (costs < bar) & (distances[0] > tour.spacing / 2)
    )
    return tuple(places[tops][np.argsort(costs[tops])][:_MOST_CANDIDATES])


def _spread_out(count: int, inputs: int, random: np.random.Generator, earlier: int = 0) -> Matrix:
    """Points that cover the unit cube evenly: multiples of a generalized golden ratio's powers."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (inputs + 1))
    strides = ratio ** -np.arange(1.0, inputs + 1)
    numbers = np.arange(count) + float(earlier * count)
    if inputs == 1:
        strides, numbers = np.array([1 / count]), np.arange(count) + earlier / ratio
    return np.asarray((random.random(inputs) + np.outer(numbers, strides)) % 1)


def _nearest_first(places: Matrix, start: Vector) -> Matrix:
    path, left = [start], list(places)
    while left:
        path.append(left.pop(int(np.abs(np.array(left) - path[-1]).max(axis=1).argmin())))
    return np.array(path[1:])
