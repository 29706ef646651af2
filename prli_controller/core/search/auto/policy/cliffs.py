"""Remembers where the search fell off an edge, and puts a wall before each such place."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.dynamics import Dynamics
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.policy.step import CLIFF, Walls
from prli_controller.core.sets.polyhedron import project_on_polyhedron

# One fall may be a wild reading or a switched load, so it takes this many to make a wall.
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
            if not len(over := old_rows + np.flatnonzero(costs[old_rows:] > bar)):
                return self._replace(suspicion=None)
            row, bar = int(over[0]), (bar + float(costs[over[0]])) / 2
            if not _is_new_place(record, row, bar, dynamics, inputs):
                return self._replace(suspicion=None)
            until = record.now + 2 * dynamics.settling_time + inputs + 2
            suspicion = Suspicion(bar, record.dropped + row, until)
        first = suspicion.row - record.dropped
        if not len(back := np.flatnonzero(costs[first:] <= suspicion.bar)):
            return self._replace(suspicion=suspicion if record.now < suspicion.until else None)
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
        bar = max((fall.bar for fall in self.falls if fall.bar < math.inf), default=math.inf)
        on_ground = (record.rows.readings >= 1) & (costs <= bar)
        ground = np.vstack([safe, places[on_ground]])
        falls, planes = [], []
        for group, normal in _grouped(self.falls, ground):
            weight = sum(fall.weight for fall in group)
            life = min(_FIRST_LIFE * _LONGER_LIFE ** (len(group) - 1), _LONGEST_LIFE)
            age = record.now - max(fall.time for fall in group)
            # The falls outlast their wall, so that the next one builds it at once, and for longer.
            falls += group if age < life * _LONGER_LIFE else []
            if weight >= _FALLS_FOR_A_WALL and age < life:
                edge = float((ground @ normal).max())
                gap = min(float(fall.place @ normal) for fall in group) - edge
                planes.append((normal, edge + _INTO_THE_GAP * gap - _MARGIN * len(group)))
                record = record.without(~on_ground & (places @ normal > edge - _UNSURE_OF_THE_EDGE))
        falls.sort(key=lambda fall: fall.time)
        return self._replace(falls=tuple(falls), planes=tuple(planes)), record


def _is_new_place(record: Record, row: int, bar: float, dynamics: Dynamics, inputs: int) -> bool:
    """A leap of the cost amid the places of the last few rounds is weather."""
    places = _places(record, dynamics, inputs)
    before = places[:row][record.rows.values[:row, 0] <= bar][-_ROUNDS_BEFORE * (inputs + 2) :]
    return len(before) > 0 and _parting([Fall(places[row], 0.0)], before) is not None


def _places(record: Record, dynamics: Dynamics, inputs: int) -> Matrix:
    """Where the plant was at each row."""
    return dynamics.felt(record, record.sent[:, :inputs]) if record.size else np.zeros((0, inputs))


def _grouped(falls: tuple[Fall, ...], ground: Matrix) -> list[tuple[list[Fall], Vector]]:
    """Falls that one plane parts from the ground, and its normal. One amid the ground was none."""
    groups: list[tuple[list[Fall], Vector]] = []
    for fall in reversed(falls):
        for index, (group, _) in enumerate([*groups, ([], ground[0])]):
            if (normal := _parting([*group, fall], ground)) is not None:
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
