"""Describes a loop in plain data, in the user's units and in seconds."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.baseline.comparison import Baseline
from prli_controller.core.owners.claimants import Owner
from prli_controller.core.owners.ranks import Arbiter
from prli_controller.core.safety.modes import Mode
from prli_controller.core.search.seeker import Findings, Seeker, Standing
from prli_controller.core.search.supervisor import Search
from prli_controller.core.sensing.duty import Duty
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.setup import Setup
from prli_controller.core.start_cost import StartCost

# The line on a jump names so many inputs, if they moved by more than this share of their range.
_NAMED, _STANDING_STILL = 3, 1e-9


class LoopView(Protocol):
    """What the status reads of a loop."""

    setup: Setup
    intake: Intake
    duty: Duty
    search: Search
    baseline: Baseline
    arbiter: Arbiter
    gain: StartCost
    cost: float | None
    sign: float

    @property
    def mode(self) -> Mode: ...
    @property
    def reason(self) -> str: ...
    @property
    def owner(self) -> Owner: ...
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


def describe(loop: LoopView, with_model: bool = True) -> dict[str, Any]:
    """With many inputs, the model is most of the work."""

    def by_name(values: Iterable[float]) -> dict[str, float]:
        return {name: float(value) for name, value in zip(loop.setup.names, values, strict=True)}

    def in_seconds(ticks: float | None) -> float | None:
        return None if ticks is None else ticks * loop.setup.interval

    found = loop.seeker.findings
    # What the search has found is true of its operating point, and of no other place.
    is_in_force = loop.arbiter.holder in (Owner.SEARCH, Owner.KEEP_LEVEL)
    gain, gain_error = (is_in_force and loop.baseline.gain(loop.search)) or (None, None)
    model = _model(found, loop.sign) if with_model else None
    gradient, error = found.gradient, found.gradient_error
    return {
        "mode": loop.mode.value,
        "reason": loop.reason,
        "owner": loop.owner.value,
        "duty": loop.duty.describe(),
        "goal": loop.setup.goal,
        "estimate": by_name(loop.estimate),
        "sent": by_name(loop.sent),
        "at_limit": dict(zip(loop.setup.names, loop.at_limit, strict=True)),
        "cost": loop.cost,
        "start_cost": loop.gain.start_cost,
        "gain": gain,
        "gain_error": gain_error,
        "baseline": loop.baseline.describe(loop.arbiter.holder is Owner.BASELINE),
        "signals": loop.intake.board.latest,
        "gradient": None if gradient is None else by_name(loop.sign * gradient),
        "gradient_error": None if error is None else by_name(error),
        "amplitude": by_name(found.amplitude),
        "period": in_seconds(found.period or None),
        "lag": in_seconds(found.lag),
        "dead_time": in_seconds(found.dead_time),
        "noise": found.noise,
        "settled": found.settled,
        "flat": found.flat,
        "jumps": found.jumps,
        "skipped_periods": found.skipped,
        "steps_taken_back": found.taken_back,
        "rejected": dict(loop.rejected),
        "phase": found.phase,
        "best": None if found.best is None else by_name(found.best),
        "limits": [_limit(standing, is_in_force) for standing in found.limits],
        "last_jump": _last_jump(found, loop.setup),
        "model": model and dict(zip(loop.setup.names, model, strict=True)),
    }


def _limit(standing: Standing, is_in_force: bool) -> dict[str, Any]:
    limit = standing.limit
    where = {"signal": limit.signal, "side": limit.side, "level": limit.level}
    if not is_in_force:
        return where | {"binds": False, "worth": None}
    return where | {"binds": standing.binds, "worth": standing.shadow_price}


def _last_jump(found: Findings, setup: Setup) -> str | None:
    if found.is_exploring:  # The operating point stands still, and the inputs are far from it.
        return "Scanning the whole range. The operating point moves only if a better one is proven."
    if (note := found.last_jump) is None:
        return None
    shares = np.abs(note.move) / setup.space.span
    moved = [k for k in np.argsort(-shares).tolist() if shares[k] > _STANDING_STILL]
    parts = [
        f"{setup.names[k]} by {note.move[k]:+.2g} {setup.units[k]}".rstrip() for k in moved[:_NAMED]
    ]
    parts += [f"{len(moved) - _NAMED} more by less"] * (len(moved) > _NAMED)
    what = f"Moved {', '.join(parts)}" if moved else "Did not move"
    return f"{what}: {note.why}." + (f" Held back by {note.held_by}." if note.held_by else "")


def _model(found: Findings, sign: float) -> list[dict[str, Any]] | None:
    """The curves move with the context, as the operating point does."""
    if (slices := found.slices) is None:
        return None
    shift = np.reshape(found.shift or 0.0, (-1, 1))
    readings = np.stack([slices.read_at + shift, sign * slices.read], axis=-1)
    tables = (slices.at + shift, sign * slices.cost, slices.error, readings)
    rows = zip(*(table.tolist() for table in tables), strict=True)
    return [dict(zip(("at", "cost", "error", "readings"), row, strict=True)) for row in rows]
