"""Where the inputs go while the cost cannot be read, and whether a move was the cause."""

import itertools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.saving.part import Part, Stored, point_or_none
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
# What follows a move within so many readings, beyond the delay, follows it at once.
_AT_ONCE = 2
# Places that differ by less than these shares of the dither, or of the range, count as one.
_SAME_IN_DITHER, _SAME_IN_RANGE = 0.1, 0.002
_SIGNS_OF_A_CAUSE = 2
# A plant that has come back by itself is given this many times as long to do so again.
_LONGER_THAN_A_STOP = 2

Waypoint = tuple[int, list[float]]
"""The tick at which an operating point was taken up, and the point."""


@dataclass
class Loss:
    """A stretch without readings."""

    place: Vector
    """Where the inputs rest."""
    earlier: list[Waypoint]
    """The trail before it, as far as a delay could have hidden a cause there."""
    unreadable: Vector | None = None
    """The set-point that may have been the cause."""
    signs: int = 0
    """What speaks for that: the place was new, it happened before, going back helped at once."""
    ended_at: int | None = None
    """The tick of the reading that ended it, while a second one is awaited."""


class Fallback(Part):
    REBUILT = ("_space",)
    STORED: ClassVar = {"earlier_point": point_or_none}

    def __init__(self, space: Space, start: Vector) -> None:
        self._space = space
        self.loss: Loss | None = None
        self._trail = deque([(0, start.tolist())], maxlen=_TRAIL_LENGTH)
        self._home: list[float] = start.tolist()
        self._settled_ticks = 0
        self._led_at = 0
        """The last tick that the search led."""
        self.left_untried = False
        """The search last lost the inputs at a point that had never been read."""
        self._rested = 0
        """Ticks that the inputs have spent at rest without a reading."""
        self._repeats, self._repeats_until = 0, -1
        """Losses in close succession, and the jump up to which another would be one more."""
        self._suspect: Waypoint | None = None
        """When the last loss ended, and where it began, if anything spoke against that place."""
        self._stopped_at = -DEPTH
        """The last tick at which a loss ended that no place was suspected of."""
        self._longest_stop = 0
        """The most ticks after which readings have come back by themselves."""

    def resume(self, stored: Stored, old: Self | None) -> None:
        self._home = stored["home"]
        if old is None:
            points = [stored.get("earlier_point"), stored["estimate"]]
            self._trail.clear()
            self._trail.extend((stored["seq"], each) for each in points if each)

    @property
    def earlier_point(self) -> list[float] | None:
        return self._trail[-2][1] if len(self._trail) > 1 else None

    def start_at(self, seq: int, operating_point: Vector, earlier: Sequence[Waypoint] = ()) -> None:
        if not seq:  # Before the first tick, a read-back may still say where the start is.
            self._home = operating_point.tolist()
        self.loss = None
        self._trail = deque([*earlier, (seq, operating_point.tolist())], maxlen=_TRAIL_LENGTH)

    def move_to(self, seq: int, point: Vector, kept: Sequence[bool]) -> None:
        """The `kept` inputs may stand at a jump that was never read, so their trail stays."""
        *trail, (since, _) = [*self.loss.earlier, (seq, [])] if self.loss else self._trail
        way = [(tick, np.where(kept or False, then, point).tolist()) for tick, then in trail]
        self.start_at(seq, point, [each for each in way if each[1] != point.tolist()])
        if len(self._trail) > 1:
            self._trail[-1] = since, point.tolist()

    def follow(self, seq: int, operating_point: Vector, settled: bool) -> None:
        self._extend_trail(seq, operating_point)
        self._rested, self._led_at = 0, seq
        self._settled_ticks = self._settled_ticks + 1 if settled else 0
        while self._settled_ticks > _TICKS_TO_FORGET and len(self._trail) > 2:
            self._trail.popleft()

    def note_departure(self, intake: Intake, operating_point: Vector) -> None:
        """The search has lost the inputs. It may have jumped since its last tick."""
        timeline = intake.timeline
        self._extend_trail(timeline.seq, operating_point)
        read = timeline.read_between(0, timeline.last_read)
        self.left_untried = not self._is_among(operating_point, read)

    def _extend_trail(self, seq: int, operating_point: Vector) -> None:
        if (values := operating_point.tolist()) != self._trail[-1][1]:
            self._trail.append((seq, values))

    def begin(self, intake: Intake, found: Findings) -> None:
        """The cost has become unreadable: go back to the last point where it was not."""
        timeline, delay, self._rested = intake.timeline, _delay(found), 0
        if (since := intake.board.frozen_from_tick) is not None:
            # Only where the value was another can a sensor show that it lives.
            before = timeline.read_between(0, since - 1 - delay)
            place = before[-1].tolist() if len(before) else self._trail[-1][1]
            self.loss = self._loss_at(intake, place, since, found)
            return
        last, answered = timeline.last_read, timeline.last_read - delay
        self.loss = loss = self._last_proven(intake, answered - _UNKNOWN_DELAY, found)
        suspects = timeline.sent_between(answered + 1, timeline.seq)
        distances = np.linalg.norm((suspects - loss.place) / self._space.span, axis=1)
        if last and distances.any():
            loss.unreadable = suspects[distances.argmax()]
            loss.signs = self._signs_against(loss.unreadable, intake, found)
        # They would vouch for the very place, if the loop came this way again.
        timeline.doubt_readings(answered - _UNKNOWN_DELAY)

    def _signs_against(self, place: Vector, intake: Intake, found: Findings) -> int:
        """A place that has been read is no cause: the plant has only stopped.

        One that has lately stopped by itself may well do so at a new place too. There, only a
        loss that comes again as soon as the search goes on counts.
        """
        timeline, answered = intake.timeline, intake.timeline.last_read - _delay(found)
        margin = np.maximum(_SAME_IN_DITHER * found.amplitude, _SAME_IN_RANGE * self._space.span)
        has_stopped, is_repeat = timeline.seq - self._stopped_at < DEPTH, False
        if self._suspect and found.jumps <= self._repeats_until:
            ended_at, before = self._suspect
            since = timeline.read_between(ended_at, answered - _UNKNOWN_DELAY)
            is_repeat = not any(self._is_among(np.array(u), since, margin) for u in (before, place))
            is_repeat &= not has_stopped or answered - ended_at <= found.cycle + _AT_ONCE
        self._repeats = self._repeats + 1 if is_repeat else 0
        self._repeats_until = found.jumps + _JUMPS_FOR_A_REPEAT
        is_new = not (
            has_stopped or self._is_among(place, timeline.read_between(0, answered), margin)
        )
        return max(is_new + self._repeats - has_stopped, 0)

    def call_off(self) -> None:
        """The plant is known to have stopped, so no move was the cause."""
        self.loss, self._rested = None, 0

    def wait(self, now: float, intake: Intake, found: Findings, under_way: bool) -> None:
        """Spend a tick without readings. If a move may be the cause, go further back in time."""
        timeline, loss = intake.timeline, self.loss
        if loss and loss.ended_at is not None:
            # One reading came and no second, though nothing moved. So the sensor is slow.
            loss.unreadable = loss.ended_at = None
        self._rested = 0 if under_way else self._rested + 1
        signs = loss.signs if loss else 0
        is_invalid = intake.invalid_ticks and not intake.board.frozen_at
        is_blamed = signs >= _SIGNS_OF_A_CAUSE
        is_unread = not timeline.last_read or (is_invalid and intake.board.may_be_frozen)
        factor = 1 if is_invalid or is_blamed else _SILENCE_FACTOR
        ticks = _delay(found) + math.ceil(factor * intake.freshness.patience / intake.interval)
        may_be_a_stop = (
            timeline.seq - timeline.last_read <= _LONGER_THAN_A_STOP * self._longest_stop
        )
        # A guard that has failed is no reason to move the plant about, unwatched.
        must_stay = not is_blamed and (may_be_a_stop or intake.board.unknown_guards(now))
        if under_way or must_stay or self._rested % ticks or not (signs or is_unread or not loss):
            return
        loss = loss or self._loss_at(intake, self._trail[-1][1], timeline.seq, found)
        while loss.earlier:
            earlier = self._space.feasible.project(np.array(loss.earlier.pop()[1]))
            if (np.abs(earlier - loss.place) > found.amplitude).any():
                self._go_back(loss, earlier)
                return
        # A sensor that lied may have vouched for the whole path. The start was the user's choice.
        if is_invalid and (is_blamed or is_unread) and self._rested >= _SILENCE_FACTOR * ticks:
            home = self._space.feasible.project(np.array(self._home))
            if (home != loss.place).any():
                self._go_back(loss, home)

    def _go_back(self, loss: Loss, place: Vector) -> None:
        loss.unreadable = loss.place if loss.unreadable is None else loss.unreadable
        loss.place, loss.signs = place, max(loss.signs, 1)
        self._rested, self.loss = 0, loss

    def end(self, intake: Intake, found: Findings) -> Loss | None:
        """A good reading has come. Returns the loss once a move is found to have caused it."""
        loss, timeline = self.loss, intake.timeline
        if loss and loss.ended_at is not None:
            # A slow sensor also speaks soon after a retreat, but not twice.
            return loss if timeline.seq > loss.ended_at else None
        gap = intake.freshness.usual_gap / intake.interval
        at_once, self._suspect = self._rested <= _AT_ONCE * (1 + gap) + _delay(found), None
        if loss and loss.unreadable is not None and loss.signs + at_once:
            self._suspect = timeline.seq, loss.unreadable.tolist()
            if loss.signs + at_once >= _SIGNS_OF_A_CAUSE:
                loss.ended_at = timeline.seq
                intake.freshness.interrupt()
                return None
        if loss and not loss.signs:
            self._stopped_at = timeline.seq
        if loss and not at_once and self._rested > _reach(found):
            self._longest_stop = max(self._longest_stop, self._rested)
        self.call_off()
        return None

    def has_read(
        self, place: list[float], judged: list[bool], intake: Intake, found: Findings, lately: bool
    ) -> bool:
        """Whether the `judged` inputs have been read all round this place."""
        last = intake.timeline.last_read
        read = (
            _read_before(intake, last, found) if lately else intake.timeline.read_between(0, last)
        )
        return self._is_among(np.array(place), read, np.where(judged, 0.0, math.inf))

    def _last_proven(self, intake: Intake, until: int, found: Findings) -> Loss:
        """The latest operating point with readings all round it, or a jump from it, by `until`."""
        read = _read_before(intake, until, found)
        left_at = intake.timeline.seq + 1
        for since, values in reversed(self._trail):
            if left_at <= until or self._is_among(np.array(values), read):
                return self._loss_at(intake, values, since, found)
            left_at = since
        return self._loss_at(intake, self._trail[0][1], 0, found)

    def _loss_at(self, intake: Intake, place: list[float], seq: int, found: Findings) -> Loss:
        last = intake.timeline.last_read
        if not self._is_among(np.array(place), intake.timeline.read_between(last, last)):
            # What was read at `safe`, or wherever else the inputs waited, proves nothing here.
            last = min(last, self._led_at)
        earlier = [
            (since, values)
            for (since, values), (left_at, _) in itertools.pairwise(self._trail)
            if since <= seq and last - left_at < _reach(found)
        ]
        return Loss(self._space.feasible.project(np.array(place)), earlier)

    def _is_among(self, place: Vector, set_points: Matrix, margin: Vector | float = 0.0) -> bool:
        if not len(set_points):
            return False
        margin = margin + self._space.resolution / 2 + 1e-9 * self._space.span
        low, high = set_points.min(axis=0) - margin, set_points.max(axis=0) + margin
        return bool(((low <= place) & (place <= high)).all())


def _read_before(intake: Intake, until: int, found: Findings) -> Matrix:
    """The set-points that got a reading in about two periods up to this tick."""
    return intake.timeline.read_between(until - 2 * max(found.period, _UNKNOWN_DELAY), until)


def _reach(found: Findings) -> int:
    """The longest delay, in ticks, that the search could have worked with and not known of."""
    return 2 * max(found.cycle, _UNKNOWN_DELAY) + _delay(found)


def _delay(found: Findings) -> int:
    """The ticks for which readings still answer an earlier set-point, as far as is known."""
    return round((found.dead_time or 0) + 2 * (found.lag or 0))
