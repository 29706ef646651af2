"""Closed convex sets: boxes, balls, half-spaces and their intersections."""

from dataclasses import dataclass, replace

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.sets.polyhedron import project_on_polyhedron

# Each further ball nests one more search inside a projection.
MAX_BALLS = 3
_SLACK = 1e-12


@dataclass(frozen=True)
class Ball:
    center: Vector
    radius: float

    def excess(self, point: Vector) -> float:
        return float(np.linalg.norm(point - self.center)) / self.radius - 1


@dataclass(frozen=True)
class FeasibleSet:
    """The points in a box, with `normals @ u <= offsets`, and inside every ball."""

    lower: Vector
    upper: Vector
    normals: Matrix
    offsets: Vector
    balls: tuple[Ball, ...] = ()

    @classmethod
    def box(cls, lower: Vector, upper: Vector) -> "FeasibleSet":
        return cls(lower, upper, np.zeros((0, len(lower))), np.zeros(0))

    @classmethod
    def halfspaces(cls, normals: Matrix, offsets: Vector) -> "FeasibleSet":
        endless = np.full(normals.shape[1], np.inf)
        return cls(-endless, endless, normals, offsets)

    @classmethod
    def ball(cls, center: Vector, radius: float) -> "FeasibleSet":
        endless = np.full(len(center), np.inf)
        return replace(cls.box(-endless, endless), balls=(Ball(center, radius),))

    def __and__(self, other: "FeasibleSet") -> "FeasibleSet":
        return FeasibleSet(
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
            np.vstack([self.normals, other.normals]),
            np.concatenate([self.offsets, other.offsets]),
            self.balls + other.balls,
        )

    @property
    def is_box(self) -> bool:
        return not self.balls and not len(self.offsets)

    def contains(self, point: Vector) -> bool:
        return (
            bool(((self.lower <= point) & (point <= self.upper)).all())
            and all(ball.excess(point) <= _SLACK for ball in self.balls)
            and self._below_planes(point)
        )

    def faces(self) -> tuple[Matrix, Vector]:
        """The half-spaces and the box's finite sides, as normals and offsets."""
        axes = np.eye(len(self.lower))
        normals = np.vstack([self.normals, axes, -axes])
        offsets = np.concatenate([self.offsets, self.upper, -self.lower])
        finite = np.isfinite(offsets)
        return normals[finite], offsets[finite]

    def project(self, point: Vector) -> Vector:
        """The nearest point of the set."""
        return self._project(point, self.balls)

    def _below_planes(self, point: Vector) -> bool:
        if not len(self.offsets):
            return True
        rounding = _SLACK * (np.abs(self.normals) @ np.abs(point) + np.abs(self.offsets))
        return bool((self.normals @ point - self.offsets <= rounding).all())

    def _clip(self, point: Vector) -> Vector:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def _project(self, point: Vector, balls: tuple[Ball, ...]) -> Vector:
        if not balls:
            clipped = self._clip(point)
            if self._below_planes(clipped):
                return clipped
            return self._clip(project_on_polyhedron(point, *self.faces()))
        ball, others = balls[0], balls[1:]
        nearest = self._project(point, others)
        outside = ball.excess(nearest)
        if outside <= _SLACK:
            return nearest
        # A ball's multiplier only pulls the point toward its centre before the other constraints
        # act. Find the share of the way that lands on the sphere, by the Illinois method.
        offset = point - ball.center
        best = self._project(ball.center, others)
        low, high, inside, last_side = 0.0, 1.0, ball.excess(best), 0
        for _ in range(200):
            share = low - inside * (high - low) / (outside - inside)
            if not low < share < high:
                break
            candidate = self._project(ball.center + share * offset, others)
            excess = ball.excess(candidate)
            if abs(excess) <= _SLACK / 10:
                return candidate
            if excess < 0:
                low, inside, best = share, excess, candidate
                outside, last_side = outside / (2 if last_side < 0 else 1), -1
            else:
                high, outside = share, excess
                inside, last_side = inside / (2 if last_side > 0 else 1), 1
        return best
