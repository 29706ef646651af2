"""The parts that the groups share: a smooth scenario's cost, and straight edges across it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.regret.landscape import Array, landscape_of
from benchmarks.regret.mechanics import Response
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.weather import conditions_of
from benchmarks.steering.rig import Rig


class Edge(NamedTuple):
    """Lengths are shares of the way from the start to the optimum."""

    #: From the start to the edge. The start is beyond an edge at a negative distance.
    distance: float
    #: Degrees by which the edge is turned from lying square across that way.
    tilt: float = 0.0


class Bowl(Rig):
    """A scenario's shape, start, input dynamics and noise, with inputs from 0 to 1."""

    def __init__(self, scenario: Scenario, seed: int, start: Array | None = None) -> None:
        conditions = conditions_of(scenario, seed)
        super().__init__(conditions.start if start is None else start, scenario.samples)
        self.random = np.random.default_rng([scenario.layout, seed, 3])
        self.response = Response(scenario, self.start)
        self.errors: list[float] = conditions.error.tolist()
        self._landscape = landscape = landscape_of(scenario, seed)
        self.centre: Array = landscape.centres[0]
        self._start_excess = float(landscape.excess(self.start - self.centre))
        self._way = self.centre - self.start
        aside = np.random.default_rng([scenario.layout, 3]).normal(size=scenario.inputs)
        aside *= landscape.senses
        aside -= self._way * (aside @ self._way) / (self._way @ self._way)
        self._aside = aside * np.linalg.norm(self._way) / max(np.linalg.norm(aside), 1e-9)

    def excess(self, points: Array) -> Array:
        """1 at the start, and 0 at the optimum that no edge restricts."""
        return self._landscape.excess(points - self.centre) / self._start_excess

    def normal(self, edge: Edge) -> Array:
        """Scaled so that `past` is -1 at a start inside the edge."""
        turn = math.radians(edge.tilt)
        direction = math.cos(turn) * self._way + math.sin(turn) * self._aside
        return np.asarray(direction / (self._way @ self._way) / abs(edge.distance))

    def past(self, edge: Edge, normal: Array, points: Array) -> Array:
        """How far points are beyond an edge, over the start's distance from it."""
        return np.asarray((points - self.start) @ normal - math.copysign(1, edge.distance))

    def least_excess(self, edges: Sequence[Edge], inset: Sequence[float]) -> float:
        """The best that can be had while `past` each edge stays under minus its inset."""
        normals = [self.normal(edge) for edge in edges]

        def room(point: Array) -> Array:
            return -np.add(inset, [self.past(*e, point) for e in zip(edges, normals, strict=True)])

        result = minimize(
            lambda point: float(self.excess(point)),
            self.start,
            method="SLSQP",
            bounds=[(0, 1)] * len(self.start),
            constraints={"type": "ineq", "fun": room},
            tol=1e-10,
        )
        if not result.success:
            raise ArithmeticError(f"no best allowed point was found: {result.message}")
        return float(result.fun)
