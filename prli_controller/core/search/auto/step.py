"""The jump: a Newton step on the fitted model, inside a trust region and the feasible set."""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.seeker import Space
from prli_controller.core.sets.polyhedron import project_on_polyhedron


class Step(NamedTuple):
    origin: Vector
    move: Vector
    curvature: Matrix
    slope_after: Vector
    gain: float
    """How much lower the cost should be after it."""
    doubt: float
    """What the error of the slope is expected to cost."""

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.move))


def choose_step(space: Space, fit: Fit, radius: float, known: float) -> Step:
    """A slope that may be only noise earns no step far beyond the `known` ground."""
    curvature = _cautious_curvature(fit)
    doubt = abs(float(np.linalg.solve(curvature, fit.slope_covariance).trace())) / 2

    def within(radius: float) -> Step:
        move = _newton_move(space, fit.center, fit.slope, curvature, radius)
        slope_after = fit.slope + curvature @ move
        gain = max(-float((fit.slope + slope_after) @ move) / 2, 0.0)
        return Step(fit.center, move, curvature, slope_after, gain, doubt)

    step = within(radius)
    significance = step.gain / (step.gain + 1.5 * doubt) if step.gain else 0.0
    earned = max(known, significance * step.length, 1e-4)
    return within(earned) if earned < 0.85 * step.length else step


def _cautious_curvature(fit: Fit) -> Matrix:
    """Positive in every direction, and no smaller than its own uncertainty."""
    values, directions = np.linalg.eigh(fit.curvature)
    doubt = 0.68 * fit.curvature_error(directions) + 1e-4 * fit.belief.steepness
    values = (values + np.sqrt(values**2 + 4 * doubt**2)) / 2
    return np.asarray((directions * np.maximum(values, 0.3 * doubt)) @ directions.T)


def walls(space: Space, point: Vector) -> tuple[Matrix, Vector, Vector]:
    """The feasible set as seen from `point`: unit normals, the room to each, and its bend."""
    place = point * space.span
    normals, offsets = space.feasible.faces()
    room, bends = offsets - normals @ place, np.zeros(len(offsets))
    for ball in space.feasible.balls:
        if (distance := np.linalg.norm(place - ball.center)) > 0:
            normals = np.vstack([normals, (place - ball.center) / distance])
            room = np.append(room, ball.radius - distance)
            bends = np.append(bends, space.span.mean() / ball.radius)
    normals = normals * space.span
    lengths = np.linalg.norm(normals, axis=1)
    return normals / lengths[:, None], room / lengths, bends


def _newton_move(
    space: Space, center: Vector, slope: Vector, curvature: Matrix, radius: float
) -> Vector:
    values, directions = np.linalg.eigh(curvature)
    normals, room, _ = walls(space, center)
    damping = 0.0
    for _ in range(12):
        # In these coordinates the model is round, so its constrained minimum is a projection.
        basis = directions / np.sqrt(values + damping)
        scaled = -slope @ basis
        if (normals @ (basis @ scaled) > room).any():
            scaled = project_on_polyhedron(scaled, normals @ basis, room)
        step = basis @ scaled
        length = float(np.linalg.norm(step))
        if length > 1.1 * radius:
            damping += scaled @ scaled / length**2 * (length / radius - 1)
            continue
        if all(ball.excess((center + step) * space.span) < 1e-6 for ball in space.feasible.balls):
            break
        # Cut the overshoot off with the plane that touches the ball there.
        cuts, spare, bends = walls(space, center + step)
        normals = np.vstack([normals, cuts[bends > 0]])
        room = np.append(room, (spare + cuts @ step)[bends > 0])
    step *= radius / max(length, radius)
    step = space.feasible.project((center + step) * space.span) / space.span - center
    return _onto_grid(space, center, step, slope, curvature) if space.resolution.any() else step


def to_point(space: Space, scaled: Vector) -> Vector:
    """Back to input units, landing exactly on a limit that the point rests on."""
    point = space.feasible.project(scaled * space.span)
    for limit in (space.feasible.lower, space.feasible.upper):
        point = np.where(np.abs(point - limit) < 1e-9 * space.span, limit, point)
    return point


def _onto_grid(
    space: Space, center: Vector, step: Vector, slope: Vector, curvature: Matrix
) -> Vector:
    """Round to what the actuators can do, then let each input make up for the others."""
    grid = space.resolution / space.span
    coarse = grid > 0

    def rounded(point: Vector) -> Vector:
        return np.where(coarse, np.round(point / np.where(coarse, grid, 1)) * grid, point)

    def allowed(point: Vector) -> bool:
        place = point * space.span
        return bool(np.abs((space.feasible.project(place) - place) / space.span).max() < 1e-9)

    point = rounded(center + step)
    if not allowed(point):
        return step
    for index in 2 * list(np.argsort(-grid)):
        moved = point.copy()
        pull = (slope + curvature @ (point - center))[index] / curvature[index, index]
        moved[index] -= np.clip(pull, -grid.max(), grid.max())
        if allowed(moved := rounded(moved)):
            point = moved
    return point - center
