"""What a loop carries across a restart or a reload. Every later release reads this format."""

from collections.abc import Callable
from typing import Any, TypeVar

from prli_controller.core.saving.part import Part, Stored

VERSION = 1
_POINTS = ("estimate", "sent", "held", "home")
_REQUIRED = (
    *_POINTS,
    *("interval", "mode", "reason", "tripped_by_level", "seq", "jumps", "start_cost", "memory"),
)
"""What the format began with. Keys added since may be absent."""

_Root = TypeVar("_Root", bound=Part)


class StateMismatch(ValueError):
    """A stored state that does not fit the config. The message says how."""


def take(root: Part, identity: Stored) -> dict[str, Any]:
    return {"version": VERSION, **identity, **root.save()}


def resume(
    root: _Root,
    identity: Stored,
    snapshot: Stored,
    old: _Root | None = None,
    check: Callable[[Stored], None] = lambda values: None,
) -> None:
    """Restore `root` and its parts. On StateMismatch, which `check` may raise, none has changed."""
    try:
        _check_identity(identity, snapshot)
        if missing := [key for key in _REQUIRED if key not in snapshot]:
            raise KeyError(missing[0])
        values = root.read(snapshot)
        if any(len(values[key]) != len(identity["inputs"]) for key in _POINTS):
            raise ValueError("a number is missing")
        check(values)
    except StateMismatch:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise StateMismatch(f"the stored state is damaged ({error!r})") from None
    root.take_up(values, old)


def _check_identity(identity: Stored, snapshot: Stored) -> None:
    if snapshot["version"] > VERSION:
        raise StateMismatch(f"the state has format {snapshot['version']}, from a newer release")
    for what, then, now in (
        ("inputs", list(snapshot["inputs"]), identity["inputs"]),
        ("units", list(snapshot["units"]), identity["units"]),
        ("cost.goal", snapshot["goal"], identity["goal"]),
        ("cost.value", "".join(snapshot["cost"].split()), "".join(identity["cost"].split())),
    ):
        if then != now:
            raise StateMismatch(f"the state was made with {what} = {then}; the config has {now}")
