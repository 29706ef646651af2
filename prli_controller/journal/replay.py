"""Runs a recording through the core again, and compares every set-point bit for bit."""

import contextlib
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, get_args

from prli_controller.config.build import build_loop
from prli_controller.config.errors import ConfigError
from prli_controller.config.load import check_tables
from prli_controller.config.tuning import OPTIMIZER_KINDS
from prli_controller.core.loop import Loop
from prli_controller.core.safety.modes import Refused
from prli_controller.core.saving.checkpoint import revive
from prli_controller.errors import ServiceError
from prli_controller.journal.reader import History, Segment
from prli_controller.journal.recorder import WRITE_GAPS, PlainCall
from prli_controller.journal.samples import Call
from prli_controller.release import RELEASE

_PLAIN_CALLS = get_args(PlainCall)


@dataclass
class ReplayResult:
    matched: int = 0
    skipped: int = 0
    gaps: int = 0
    why_skipped: str = ""


class _NoWayIn(Exception):
    """A segment that cannot be begun, though a later one may be."""


class _Jumps:
    """Works out each jump that went out, wanted or not, since a plug-in may count its calls."""

    def __init__(self) -> None:
        self._jump: object = None
        self._outcome: Any = None

    def begin(self, loop: Loop, t: float) -> None:
        if loop.try_ask(t) is None:
            self._work_out(loop)

    def finish(self, loop: Loop) -> None:
        """If the replay has no outcome, its loop goes on waiting, and a set-point will differ."""
        if loop.jump_out is None:
            return
        if loop.jump_out is not self._jump:  # It went out before the checkpoint.
            self._work_out(loop)
        if self._outcome is not None:
            loop.seeker.finish_jump(self._outcome)

    def _work_out(self, loop: Loop) -> None:
        self._jump, self._outcome = loop.jump_out, None
        # A failure that mattered was recorded as a trip.
        with contextlib.suppress(Exception, SystemExit):
            self._outcome = loop.seeker.jump_work()()


def other_releases(history: History) -> list[str]:
    """The releases besides this one that made some of the recording."""
    with history.explained():
        return sorted({segment.release for segment in history.segments()} - {RELEASE})


def replay_history(history: History, allowed_plugins: Collection[str] = ()) -> ReplayResult:
    """Raises ServiceError at the first set-point that differs.

    What another release recorded before an upgrade need not match, and does not hide the rest.
    """
    result, loop, jumps = ReplayResult(), None, _Jumps()
    with history.explained():
        segments = history.segments()
        upgraded = any(segment.release == RELEASE for segment in segments)
        for segment in segments:
            result.gaps += segment.begins == "gap"
            try:
                if upgraded and segment.release != RELEASE:
                    raise _NoWayIn(f"release {segment.release} recorded them")
                loop = _loop_for(history, segment, loop, allowed_plugins)
            except _NoWayIn as reason:
                loop, result.why_skipped = None, str(reason)
            pruned = True
            for epoch, records in history.chunks(segment):
                pruned = False
                if loop is None:
                    result.skipped += sum(record[0] == "ask" for record in records)
                    continue
                for record in records:
                    if record[0] == "ask":
                        _compare(loop, record, epoch, segment, result.matched)
                        result.matched += 1
                    elif record[0] == "begin_jump":
                        jumps.begin(loop, record[1])
                    elif record[0] == "finish_jump":
                        jumps.finish(loop)
                    else:
                        _repeat(loop, record)
            if pruned:  # by a running daemon, since the segments were listed
                loop = None
    if not result.matched:
        why = result.why_skipped and f": {result.why_skipped}"
        raise ServiceError(f"{history.path} holds no set-point that can be replayed{why}")
    return result


def _loop_for(
    history: History, segment: Segment, previous: Loop | None, allowed: Collection[str]
) -> Loop:
    """A checkpoint is used only where the calls that led up to it are gone."""
    if previous and segment.begins == "checkpoint":
        return previous
    try:
        config = check_tables({k: v for k, v in segment.config.items() if k != WRITE_GAPS})
        for entry in config.inputs:
            entry.pace_writes(segment.config.get(WRITE_GAPS, {}).get(entry.name, 0.0))
        kind = config.optimizer.kind
        if kind not in OPTIMIZER_KINDS and kind not in allowed:
            raise ServiceError(
                f"the recording used the plug-in optimizer {kind}, and replaying it would run "
                f"that code. If you trust it, add --allow-plugin {kind}"
            )
        loop = build_loop(config)
    except ConfigError as error:
        raise ServiceError(f"the recorded config cannot be used: {error}") from None
    if previous and segment.begins == "reload":
        loop.take_over(segment.t, previous)
    elif segment.begins != "start":
        checkpoint = history.checkpoint(segment)
        if checkpoint is None:
            raise _NoWayIn("no checkpoint was stored")
        try:
            revive(loop, checkpoint)
        except ValueError as error:
            raise _NoWayIn(error) from None
    return loop


def _repeat(loop: Loop, record: Call) -> None:
    kind, t, *arguments = record
    if kind == "tell_signals":
        loop.tell_signals(t, arguments[0], arguments[1])
    elif kind == "restore":
        loop.restore(arguments[0])
    elif kind in _PLAIN_CALLS:
        with contextlib.suppress(Refused):
            getattr(loop, kind)(t, *arguments)


def _compare(loop: Loop, record: Call, epoch: float, segment: Segment, matched: int) -> None:
    _, t, seq, recorded = record
    replayed = loop.ask(t).tolist()
    if replayed == recorded:
        return
    when = time.strftime("%F %T", time.localtime(epoch + t))
    lines = [f"set-point {seq}, sent at {when}, is the first that differs; {matched} matched"]
    for name, then, now in zip(loop.setup.names, recorded, replayed, strict=True):
        if then != now:
            lines.append(f"  {name}: recorded {then!r}, replayed {now!r}")
    raise ServiceError("\n".join(lines))
