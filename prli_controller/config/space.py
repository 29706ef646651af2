"""Builds the space that the search may move in, from the inputs and the `feasible` table."""

import math
from functools import reduce
from operator import and_

import numpy as np

from prli_controller.config.errors import ConfigError
from prli_controller.config.model import Config
from prli_controller.config.tuning import ConvexSet
from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.seeker import Space
from prli_controller.core.sets.feasible import MAX_BALLS, FeasibleSet

# An input with no limits is taken to matter over this many times its start, or its unit.
_STAND_IN_SPAN = 4.0


def build_space(config: Config) -> Space:
    limits = [entry.limits for entry in config.inputs]
    lower, upper = np.array([limit.reach() for limit in limits]).T
    feasible = FeasibleSet.box(lower, upper)
    if config.feasible is not None:
        feasible = feasible & _build_set(config.feasible, len(limits), "feasible")
    if len(feasible.balls) > MAX_BALLS:
        raise ConfigError(f"feasible.sets: holds more than the limit of {MAX_BALLS} balls")
    span = feasible.upper - feasible.lower
    if (span <= 0).any():
        name = config.input_names[int(span.argmin())]
        raise ConfigError(f"feasible: leaves {name} no room between its min and max; widen it")
    for ball in feasible.balls:
        span = np.minimum(span, 2 * ball.radius)
    size = max(1.0, *(abs(entry.start or 0) for entry in config.inputs))
    interval = config.timing.interval
    slowest = max(each.between_changes for each in limits)
    return Space(
        feasible=feasible,
        span=np.where(np.isfinite(span), span, _STAND_IN_SPAN * size),
        resolution=np.array([limit.resolution for limit in limits]),
        stride=np.array([limit.max_rate * interval for limit in limits]),
        least_dwell=max(1, math.ceil(slowest / interval - 1e-9)),
    )


def starting_point(config: Config, space: Space) -> Vector:
    """An input that is read back has a stand-in start, until the plant gives the real one."""
    lower, upper = space.feasible.lower, space.feasible.upper
    given = [entry.start for entry in config.inputs]
    start = np.array([(e.safe or 0.0) if e.start is None else e.start for e in config.inputs])
    nearest = space.feasible.project(start)
    off_grid = np.abs(start.clip(lower, upper) - start) <= space.resolution
    if None not in given and not (
        off_grid.all() and space.feasible.contains(start.clip(lower, upper))
    ):
        shown = ", ".join(f"{value:.6g}" for value in nearest)
        raise ConfigError(
            f"inputs: the `start` values lie outside `feasible`; the nearest inside are {shown}"
        )
    return nearest


def rows_of_inputs(rows: list[list[float]], inputs: int, key: str) -> Matrix:
    return np.array([_per_input(row, inputs, f"{key}[{index}]") for index, row in enumerate(rows)])


def _per_input(values: list[float], inputs: int, key: str) -> Vector:
    if len(values) != inputs:
        raise ConfigError(f"{key}: has {len(values)} numbers; give {inputs}, one for each input")
    return np.array(values)


def _build_set(table: ConvexSet, inputs: int, key: str) -> FeasibleSet:
    if table.sets is not None:
        parts = (_build_set(part, inputs, f"{key}.sets[{i}]") for i, part in enumerate(table.sets))
        return reduce(and_, parts)
    if table.radius is not None:
        center = [0.0] * inputs if table.center is None else table.center
        return FeasibleSet.ball(_per_input(center, inputs, f"{key}.center"), table.radius)
    if table.normals is not None:
        normals = rows_of_inputs(table.normals, inputs, f"{key}.normals")
        if not normals.any(axis=1).all():
            raise ConfigError(f"{key}.normals: one is all zeros; give it a direction")
        if len(table.offsets or ()) != len(normals):
            raise ConfigError(f"{key}.offsets: give {len(normals)}, one for each normal")
        return FeasibleSet.halfspaces(normals, np.array(table.offsets))
    return FeasibleSet.box(
        _per_input(table.lower or [], inputs, f"{key}.lower"),
        _per_input(table.upper or [], inputs, f"{key}.upper"),
    )
