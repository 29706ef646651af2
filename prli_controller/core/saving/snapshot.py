"""What a loop carries across a restart or a reload. Every later release reads this format."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from prli_controller.core.safety.modes import LATCHED, Mode

if TYPE_CHECKING:
    from prli_controller.core.loop import Loop

VERSION = 1


class StateMismatch(ValueError):
    """A stored state that does not fit the config. The message says how."""


def snapshot(loop: "Loop") -> dict[str, Any]:
    return {
        "version": VERSION,
        "inputs": list(loop.setup.names),
        "units": list(loop.setup.units),
        "goal": loop.setup.goal,
        "cost": loop.setup.cost,
        "interval": loop.setup.interval,
        "mode": loop.mode.value,
        "reason": loop.reason,
        "tripped_by_level": loop.tripped_by_level,
        "estimate": loop.estimate.tolist(),
        "sent": list(loop.limiter.sent),
        "held": list(loop.held),
        "home": loop.home.tolist(),
        "seq": loop.seq,
        "jumps": loop.jumps,
        "start_cost": loop.gain.start_cost,
        "memory": loop.seeker.memory(),
    }


def restore(loop: "Loop", stored: Mapping[str, Any]) -> None:
    """Resume from a snapshot. The loop is untouched if it does not fit."""
    try:
        _check_identity(loop, stored)
        _check_inside(loop, stored["estimate"])
        _apply(loop, stored)
    except StateMismatch:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise StateMismatch(f"the stored state is damaged ({error!r})") from None


def take_over(loop: "Loop", old: "Loop") -> None:
    """As `restore`, but new limits may exclude the operating point, which then moves inside."""
    stored = snapshot(old)
    _check_identity(loop, stored)
    _apply(loop, stored)
    found, before = loop.seeker.findings, old.seeker.findings
    found.skipped, found.wild, found.taken_back = before.skipped, before.wild, before.taken_back
    loop.cost, loop.gain = old.cost, old.gain
    loop.limiter.continue_from(old.limiter)
    loop.intake.continue_from(old.intake)


def _check_identity(loop: "Loop", stored: Mapping[str, Any]) -> None:
    if stored["version"] > VERSION:
        raise StateMismatch(f"the state has format {stored['version']}, from a newer release")
    setup = loop.setup
    for what, then, now in (
        ("inputs", list(stored["inputs"]), list(setup.names)),
        ("units", list(stored["units"]), list(setup.units)),
        ("cost.goal", stored["goal"], setup.goal),
        ("cost.value", "".join(stored["cost"].split()), "".join(setup.cost.split())),
    ):
        if then != now:
            raise StateMismatch(f"the state was made with {what} = {then}; the config has {now}")


def _check_inside(loop: "Loop", estimate: list[float]) -> None:
    for name, limit, value in zip(loop.setup.names, loop.limiter.limits, estimate, strict=True):
        if not limit.low <= value <= limit.high:
            raise StateMismatch(
                f"the stored operating point has {name} = {value:g}, "
                f"outside the config's limits of {limit.low:g} to {limit.high:g}"
            )
    space, point = loop.setup.space, np.array(estimate)
    if (np.abs(space.feasible.project(point) - point) > space.resolution + 1e-9 * space.span).any():
        raise StateMismatch("the stored operating point is outside the config's feasible set")


def _apply(loop: "Loop", stored: Mapping[str, Any]) -> None:
    points = np.array([stored[key] for key in ("estimate", "sent", "held", "home")], dtype=float)
    memory = {key: float(value) for key, value in stored["memory"].items()}
    finite = np.isfinite(points).all() and all(map(math.isfinite, memory.values()))
    if points.shape[1] != len(loop.setup.names) or not finite:
        raise ValueError("a number is missing or not finite")
    estimate, sent, held, home = points
    mode, reason = Mode(stored["mode"]), str(stored["reason"])
    seq, jumps, by_level = int(stored["seq"]), int(stored["jumps"]), stored["tripped_by_level"]
    start_cost = None if stored["start_cost"] is None else float(stored["start_cost"])
    same_ticks = stored["interval"] == loop.setup.interval

    loop.move_to(estimate)
    loop.seeker.recall(memory if same_ticks else {})
    loop.limiter.place(sent.tolist())
    loop.home, loop.tripped_by_level = home, bool(by_level)
    loop.intake.timeline.seq, loop.seeker.findings.jumps = seq, jumps
    loop.gain.recall(start_cost)
    if mode in LATCHED:
        loop.mode, loop.reason = mode, reason
    if mode is Mode.TRIPPED:
        loop.held = loop.setup.safe_or(held.tolist())
