"""The paper's discrete optimizers, each a pair of maps g and h over an explicit state η."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar, runtime_checkable

from prli_controller.core.arrays import Vector

State = TypeVar("State")
Projection = Callable[[Vector], Vector]


@runtime_checkable
class Optimizer(Protocol[State]):
    """A rule that minimizes, given one gradient a period. Maximizing is done for it."""

    def init(self, start: Vector) -> State:
        """The state η at rest at `start`."""

    def point(self, state: State) -> Vector:
        """The paper's h: where the next gradient is wanted."""

    def update(self, state: State, gradient: Vector, project: Projection) -> State:
        """The paper's g. `project` gives the nearest feasible point."""


@dataclass(frozen=True)
class GradientDescent:
    step: float

    def init(self, start: Vector) -> Vector:
        return start

    def point(self, state: Vector) -> Vector:
        return state

    def update(self, state: Vector, gradient: Vector, project: Projection) -> Vector:
        return project(state - self.step * gradient)


@dataclass(frozen=True)
class HeavyBall:
    """State (u, w). The paper does not project it; doing so keeps momentum from winding up."""

    step: float
    momentum: float

    def init(self, start: Vector) -> tuple[Vector, Vector]:
        return start, start

    def point(self, state: tuple[Vector, Vector]) -> Vector:
        return state[0]

    def update(
        self, state: tuple[Vector, Vector], gradient: Vector, project: Projection
    ) -> tuple[Vector, Vector]:
        here, before = state
        return project(here - self.step * gradient + self.momentum * (here - before)), here


class Nesterov(HeavyBall):
    """State (look-ahead point, iterate): the gradient is taken where momentum is heading."""

    def update(
        self, state: tuple[Vector, Vector], gradient: Vector, project: Projection
    ) -> tuple[Vector, Vector]:
        ahead, before = state
        here = project(ahead - self.step * gradient)
        return project(here + self.momentum * (here - before)), here
