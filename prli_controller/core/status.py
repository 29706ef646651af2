"""Describes a loop in plain data, in the user's units and in seconds."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol

from prli_controller.core.arrays import Vector
from prli_controller.core.gain import GainMeter
from prli_controller.core.safety.modes import Mode
from prli_controller.core.search.seeker import Seeker
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.setup import Setup


class LoopView(Protocol):
    """What the status reads of a loop."""

    setup: Setup
    intake: Intake
    gain: GainMeter
    cost: float | None
    sign: float

    @property
    def mode(self) -> Mode: ...
    @property
    def reason(self) -> str: ...
    @property
    def seeker(self) -> Seeker: ...
    @property
    def estimate(self) -> Vector: ...
    @property
    def sent(self) -> Vector: ...
    @property
    def at_limit(self) -> list[bool]: ...
    @property
    def rejected(self) -> Counter[str]: ...


def describe(loop: LoopView) -> dict[str, Any]:
    def by_name(values: Iterable[float]) -> dict[str, float]:
        return {name: float(value) for name, value in zip(loop.setup.names, values, strict=True)}

    def in_seconds(ticks: float | None) -> float | None:
        return None if ticks is None else ticks * loop.setup.interval

    found = loop.seeker.findings
    start, recent = loop.gain.start_cost, loop.gain.recent_cost
    gradient, error = found.gradient, found.gradient_error
    return {
        "mode": loop.mode.value,
        "reason": loop.reason,
        "goal": loop.setup.goal,
        "estimate": by_name(loop.estimate),
        "sent": by_name(loop.sent),
        "at_limit": dict(zip(loop.setup.names, loop.at_limit, strict=True)),
        "cost": loop.cost,
        "start_cost": start,
        "gain": None if start is None or recent is None else loop.sign * (start - recent),
        "signals": loop.intake.board.latest,
        "gradient": None if gradient is None else by_name(loop.sign * gradient),
        "gradient_error": None if error is None else by_name(error),
        "amplitude": by_name(found.amplitude),
        "period": in_seconds(found.period),
        "lag": in_seconds(found.lag),
        "dead_time": in_seconds(found.dead_time),
        "noise": found.noise,
        "settled": found.settled,
        "flat": found.flat,
        "jumps": found.jumps,
        "skipped_periods": found.skipped,
        "steps_taken_back": found.taken_back,
        "rejected": dict(loop.rejected),
    }
