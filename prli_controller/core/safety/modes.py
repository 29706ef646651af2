"""The loop's modes, and the one table of how it moves between them."""

from enum import StrEnum


class Mode(StrEnum):
    WAITING = "waiting"
    SEEKING = "seeking"
    HOLDING = "holding"
    PAUSED = "paused"
    MANUAL = "manual"
    TRIPPED = "tripped"


class Trigger(StrEnum):
    READING = "reading"
    STALE = "stale"
    PAUSE = "pause"
    RESUME = "resume"
    MANUAL = "manual"
    TRIP = "trip"
    RESET = "reset"


class Refused(ValueError):
    """A command that cannot be obeyed now. The message says why, and what to do."""


HOW_TO_RECOVER = "clear the cause, then run `prli reset`"

LATCHED = (Mode.PAUSED, Mode.MANUAL, Mode.TRIPPED)
"""Only an operator leaves these, and they outlast a restart."""

_W, _S, _H, _P, _M, _T = Mode

# fmt: off
# None is a refusal.
_TRANSITIONS: dict[Mode, tuple[Mode | None, ...]] = {
    #    reading stale  pause  resume manual trip   reset
    _W: (_S,     _W,    _P,    _W,    _M,    _T,    _W),
    _S: (_S,     _H,    _P,    _S,    _M,    _T,    _S),
    _H: (_S,     _H,    _P,    _H,    _M,    _T,    _H),
    _P: (_P,     _P,    _P,    _W,    _M,    _T,    _P),
    _M: (_M,     _M,    _P,    _W,    _M,    _T,    _M),
    _T: (_T,     _T,    None,  None,  None,  _T,    _W),
}
# fmt: on
_COLUMNS = {trigger: column for column, trigger in enumerate(Trigger)}


def next_mode(mode: Mode, trigger: Trigger) -> Mode:
    following = _TRANSITIONS[mode][_COLUMNS[trigger]]
    if following is None:
        raise Refused(f"`{trigger}` is refused while the loop is {mode}; {HOW_TO_RECOVER}")
    return following
