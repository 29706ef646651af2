"""Remembers where the search fell off an edge, and puts a wall before each such place."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector
from prli_controller.core.search.auto.model.dynamics import Dynamics
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.newton import CLIFF, Walls
from prli_controller.core.sets.polyhedron import project_on_polyhedron

# One fall may be an outlier or a switched load, so it takes this many to make a wall.
_FALLS_FOR_A_WALL = 2
# A fall may have had another cause, and a cliff may go away. So a wall stands for so many ticks
# after its last fall, and this many times longer for each further one.
_FIRST_LIFE, _LONGER_LIFE, _LONGEST_LIFE = 150, 5, 1_000_000
_MOST_FALLS = 12
# A fall is at a place outside all that so many rounds of the dither before it had covered.
_ROUNDS_BEFORE = 3
# A wall stands this share of the way from the ground to the fall, less a margin for each fall.
_INTO_THE_GAP, _MARGIN = 0.3, 0.003
# A high row this near the edge is taken to have been beyond it, as the dynamics are not exact.
_UNSURE_OF_THE_EDGE = 0.03


class Fall(NamedTuple):
    place: Vector
    time: float
    bar: float = math.inf
    """A row above this cost was read beyond the edge. A place with no reading has none."""

    @property
    def weight(self) -> int:
        """Before it reports no reading, the loop has seen that going back mends it."""
        return 1 if self.bar < math.inf else _FALLS_FOR_A_WALL


class Suspicion(NamedTuple):
    """The cost has leapt over `bar`. It was a fall if it comes down again when the inputs do."""

    bar: float
    row: int
    until: float
    retreat: Vector
    """A little behind the last good places."""


class Cliffs(NamedTuple):
    falls: tuple[Fall, ...] = ()
    suspicion: Suspicion | None = None
    planes: tuple[tuple[Vector, float], ...] = ()
    """Each wall's normal and offset."""

    def walls(self, point: Vector) -> Walls:
        normals = np.reshape([normal for normal, _ in self.planes], (-1, len(point)))
        room = np.array([offset for _, offset in self.planes]) - normals @ point
        return Walls.flat(normals, room, np.full(len(room), CLIFF))

    def behind(self, point: Vector) -> Vector:
        """The nearest point that is beyond no wall."""
        walls = self.walls(point)
        if (walls.room >= 0).all():
            return point
        return point + project_on_polyhedron(0 * point, walls.normals, walls.room)

    def watching(
        self, record: Record, old_rows: int, bar: float, dynamics: Dynamics, inputs: int
    ) -> "Cliffs":
        """Look at a period's rows, which follow `old_rows` and should all be below `bar`."""
        costs, suspicion = record.rows.values[:, 0], self.suspicion
        if suspicion is None or suspicion.row < record.dropped:
            # The model takes a long stay at the foot of a cliff for a step of the level.
            bar = min(bar, self.falls[-1].bar) if self.falls else bar
            if not len(over := old_rows + np.flatnonzero(costs[old_rows:] > bar)):
                return self._replace(suspicion=None)
            row, bar = int(over[0]), (bar + float(costs[over[0]])) / 2
            if (retreat := _retreat(record, row, bar, dynamics, inputs)) is None:
                return self._replace(suspicion=None)
            until = record.now + 2 * dynamics.settling_time + inputs + 2
            suspicion = Suspicion(bar, record.dropped + row, until, retreat)
        first = suspicion.row - record.dropped
        if not len(back := np.flatnonzero(costs[first:] <= suspicion.bar)):
            if record.now < suspicion.until:
                return self._replace(suspicion=suspicion)
            # It was a disturbance, and so may the earlier falls to that level have been.
            falls = tuple(fall for fall in self.falls if fall.bar > costs[-1])
            return self._replace(suspicion=None, falls=falls, planes=self.planes if falls else ())
        if not back[0]:  # The row in doubt is gone, or was over the bar only by rounding.
            return self._replace(suspicion=None)
        place = _places(record, dynamics, inputs)[first : first + back[0]].mean(axis=0)
        fall = Fall(place, record.now, suspicion.bar)
        return self._replace(suspicion=None).after(fall)

    def after(self, fall: Fall) -> "Cliffs":
        return self._replace(falls=(*self.falls, fall)[-_MOST_FALLS:])

    def surveyed(self, record: Record, dynamics: Dynamics, safe: Vector) -> tuple["Cliffs", Record]:
        """Draw the walls anew. The record comes back with no weight on the rows beyond them."""
        if not self.falls:
            return self, record
        places, costs = _places(record, dynamics, len(safe)), record.rows.values[:, 0]
        is_read = record.rows.readings >= 1

        def on_ground(group: list[Fall]) -> Mask:
            bar = max((fall.bar for fall in group if fall.bar < math.inf), default=math.inf)
            return is_read & (costs <= bar)

        def ground(group: list[Fall]) -> Matrix:
            return np.vstack([safe, places[on_ground(group)]])

        falls, planes = [], []
        for group, normal in _grouped(self.falls, ground):
            weight = sum(fall.weight for fall in group)
            life = min(_FIRST_LIFE * _LONGER_LIFE ** (len(group) - 1), _LONGEST_LIFE)
            age = record.now - max(fall.time for fall in group)
            # The falls outlast their wall, so that the next one builds it at once, and for longer.
            falls += group if age < life * _LONGER_LIFE else []
            if weight >= _FALLS_FOR_A_WALL and age < life:
                edge = float((ground(group) @ normal).max())
                gap = min(float(fall.place @ normal) for fall in group) - edge
                planes.append((normal, edge + _INTO_THE_GAP * gap - _MARGIN * len(group)))
                is_near = places @ normal > edge - _UNSURE_OF_THE_EDGE
                record = record.without(~on_ground(group) & is_near)
        falls.sort(key=lambda fall: fall.time)
        return self._replace(falls=tuple(falls), planes=tuple(planes)), record


def _retreat(
    record: Record, row: int, bar: float, dynamics: Dynamics, inputs: int
) -> Vector | None:
    """None if the cost leapt amid the places of the last few rounds: that is a disturbance."""
    places = _places(record, dynamics, inputs)
    before = places[:row][record.rows.values[:row, 0] <= bar][-_ROUNDS_BEFORE * (inputs + 2) :]
    if not len(before) or (normal := _parting([Fall(places[row], 0.0)], before)) is None:
        return None
    return np.asarray(before[-(inputs + 2) :].mean(axis=0) - _UNSURE_OF_THE_EDGE * normal)


def _places(record: Record, dynamics: Dynamics, inputs: int) -> Matrix:
    """Where the plant was at each row."""
    return dynamics.felt(record, record.sent[:, :inputs]) if record.size else np.zeros((0, inputs))


def _grouped(
    falls: tuple[Fall, ...], ground: Callable[[list[Fall]], Matrix]
) -> list[tuple[list[Fall], Vector]]:
    """Falls that one plane parts from the ground, and its normal. One amid the ground was none."""
    groups: list[tuple[list[Fall], Vector]] = []
    for fall in reversed(falls):
        for index, (group, _) in enumerate([*groups, ([], fall.place)]):
            if (normal := _parting([*group, fall], ground([*group, fall]))) is not None:
                groups[index : index + 1] = [([*group, fall], normal)]
                break
    return groups


def _parting(falls: list[Fall], ground: Matrix) -> Vector | None:
    """The normal of the plane that leaves the widest gap between the falls and the ground."""
    gaps = np.array([fall.place for fall in falls])[:, None] - ground
    pairs = gaps.reshape(-1, ground.shape[1])
    if not np.abs(pairs).max(axis=1).all():
        return None
    # With no such plane, the weights grow without bound.
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        weights = project_on_polyhedron(0 * pairs[0], -pairs, -np.ones(len(pairs)))
        if (pairs @ weights).min() > 0.99:
            return weights / math.hypot(*weights)
    return None
