"""Where the inputs go while the cost cannot be read, and whether a move was the cause."""

import itertools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.saving.part import Part, Stored, point
from prli_controller.core.search.seeker import Findings, Space
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.sensing.timeline import DEPTH

_TRAIL_LENGTH = 64
# The last readings may answer set-points this many ticks older, by a delay that is not known yet.
_UNKNOWN_DELAY = 10
# Silence is most often an outage, which no move mends. So it takes this many times `stale_after`,
# where invalid readings or a likely cause take one, for the inputs to go further back.
_SILENCE_FACTOR = 60
# Once settled for this long, the way there is forgotten, and no outage undoes the search.
_TICKS_TO_FORGET = 100
_JUMPS_FOR_A_REPEAT = 5
_SIGNS_OF_A_CAUSE = 2

Stay = tuple[int, list[float]]
"""The tick at which an operating point was taken up, and the point."""


@dataclass
class Loss:
    """A stretch without readings."""

    refuge: Vector
    earlier: list[Stay]
    """The trail up to the refuge."""
    unreadable: Vector | None = None
    """The set-point that may have been the cause."""
    signs: int = 0
    """What speaks for that: the place was new, it happened before, going back helped at once."""
    ended_at: int | None = None
    """The tick of the reading that ended it, while a second one is awaited."""


def _point_or_none(values: Any) -> list[float] | None:
    return None if values is None else point(values)


class Fallback(Part):
    REBUILT = ("_space",)
    STORED: ClassVar = {"earlier_point": _point_or_none}

    def __init__(self, space: Space, start: Vector) -> None:
        self._space = space
        self.loss: Loss | None = None
        self._trail = deque([(0, start.tolist())], maxlen=_TRAIL_LENGTH)
        self._home: list[float] = start.tolist()
        self._settled_ticks = 0
        self._rested = 0
        """Ticks that the inputs have spent at rest without a reading."""
        self._repeats, self._repeats_until = 0, -1
        """Losses in close succession, and the jump up to which another would be one more."""

    def resume(self, stored: Stored, old: Self | None) -> None:
        self._home = stored["home"]
        if old is None:
            points = [stored.get("earlier_point"), stored["estimate"]]
            self._trail.clear()
            self._trail.extend((stored["seq"], each) for each in points if each)

    @property
    def earlier_point(self) -> list[float] | None:
        return self._trail[-2][1] if len(self._trail) > 1 else None

    def start_at(self, seq: int, operating_point: Vector, earlier: Sequence[Stay] = ()) -> None:
        if not seq:  # Before the first tick, a read-back may still say where the start is.
            self._home = operating_point.tolist()
        self.loss = None
        self._trail = deque([*earlier, (seq, operating_point.tolist())], maxlen=_TRAIL_LENGTH)

    def follow(self, seq: int, operating_point: Vector, settled: bool) -> None:
        if (values := operating_point.tolist()) != self._trail[-1][1]:
            self._trail.append((seq, values))
        self._settled_ticks = self._settled_ticks + 1 if settled else 0
        while self._settled_ticks > _TICKS_TO_FORGET and len(self._trail) > 2:
            self._trail.popleft()

    def begin(self, intake: Intake, found: Findings) -> None:
        """The cost has become unreadable: go back to the last point where it was not."""
        self._rested = 0
        if self.loss:
            # One reading came and no second, though nothing moved. So the sensor is slow.
            self.loss.unreadable = self.loss.ended_at = None
            return
        timeline, delay = intake.timeline, _delay(found)
        if (since := intake.board.frozen_from_tick) is not None:
            # Only where the value was another can a sensor show that it lives.
            before = timeline.read_between(0, since - 1 - delay)
            refuge = before[-1].tolist() if len(before) else self._trail[-1][1]
            self.loss = self._loss_at(intake, refuge, since)
            return
        self._repeats = self._repeats + 1 if found.jumps <= self._repeats_until else 0
        self._repeats_until = found.jumps + _JUMPS_FOR_A_REPEAT
        last, answered = timeline.last_read, timeline.last_read - delay
        self.loss = loss = self._last_proven(intake, answered - _UNKNOWN_DELAY, found)
        loss.signs = self._repeats
        suspects = timeline.sent_between(answered + 1, timeline.seq)
        distances = np.linalg.norm((suspects - loss.refuge) / self._space.span, axis=1)
        if last and distances.any():
            loss.unreadable = suspects[distances.argmax()]
            is_new = not self._is_among(loss.unreadable, timeline.read_between(0, answered))
            loss.signs += is_new
        # They would vouch for the very place, if the loop came this way again.
        timeline.doubt_readings(answered - _UNKNOWN_DELAY)

    def wait(self, now: float, intake: Intake, found: Findings, under_way: bool) -> None:
        """Spend a tick without readings. If the refuge brings none, go further back."""
        self._rested = 0 if under_way else self._rested + 1
        is_invalid = intake.invalid_ticks and not intake.board.frozen_at
        is_suspect = self.loss and self.loss.signs >= _SIGNS_OF_A_CAUSE
        factor = 1 if is_invalid or is_suspect else _SILENCE_FACTOR
        ticks = _delay(found) + math.ceil(factor * intake.freshness.patience / intake.interval)
        # A guard that has failed is no reason to move the plant about, unwatched.
        is_blind = intake.board.unknown_guards(now) and not is_suspect
        if under_way or is_blind or self._rested % ticks:
            return
        loss = self.loss or self._loss_at(intake, self._trail[-1][1], intake.timeline.seq)
        while loss.earlier:
            earlier = self._space.feasible.project(np.array(loss.earlier.pop()[1]))
            if (np.abs(earlier - loss.refuge) > found.amplitude).any():
                self._go_back(loss, earlier)
                return
        # A sensor that lied may have vouched for the whole path. The start was the user's choice.
        is_in_doubt = loss.signs or not intake.timeline.last_read
        if is_invalid and is_in_doubt and self._rested >= _SILENCE_FACTOR * ticks:
            home = self._space.feasible.project(np.array(self._home))
            if (home != loss.refuge).any():
                self._go_back(loss, home)

    def _go_back(self, loss: Loss, refuge: Vector) -> None:
        loss.unreadable = loss.refuge if loss.unreadable is None else loss.unreadable
        loss.refuge, loss.signs = refuge, max(loss.signs, 1)
        self._rested, self.loss = 0, loss

    def end(self, intake: Intake, found: Findings) -> bool:
        """A good reading has come. Returns whether a move seems to have been the cause."""
        loss, rested, self._rested = self.loss, self._rested, 0
        if loss and loss.unreadable is not None:
            gap = intake.freshness.usual_gap / intake.interval
            at_once = rested <= 2 * (1 + gap) + _delay(found)
            if loss.signs + at_once >= _SIGNS_OF_A_CAUSE:
                loss.ended_at = intake.timeline.seq
                intake.freshness.interrupt()
                return True
        self.loss = None
        return False

    def _last_proven(self, intake: Intake, until: int, found: Findings) -> Loss:
        """The latest operating point with readings all round it, or a jump from it, by `until`."""
        read = intake.timeline.read_between(until - 2 * max(found.period, _UNKNOWN_DELAY), until)
        left_at = intake.timeline.seq + 1
        for since, values in reversed(self._trail):
            if left_at <= until or self._is_among(np.array(values), read):
                return self._loss_at(intake, values, since)
            left_at = since
        return self._loss_at(intake, self._trail[0][1], 0)

    def _loss_at(self, intake: Intake, refuge: list[float], seq: int) -> Loss:
        # A point that was left long ago says little about the plant as it is now.
        earlier = [
            (since, values)
            for (since, values), (left_at, _) in itertools.pairwise(self._trail)
            if since <= seq and intake.timeline.last_read - left_at < DEPTH
        ]
        return Loss(self._space.feasible.project(np.array(refuge)), earlier)

    def _is_among(self, place: Vector, set_points: Matrix) -> bool:
        if not len(set_points):
            return False
        margin = self._space.resolution / 2 + 1e-9 * self._space.span
        low, high = set_points.min(axis=0) - margin, set_points.max(axis=0) + margin
        return bool(((low <= place) & (place <= high)).all())


def _delay(found: Findings) -> int:
    """The ticks for which readings still answer an earlier set-point, as far as is known."""
    return round((found.dead_time or 0) + 2 * (found.lag or 0))
