"""What the built-in drivers can say beyond a number."""

from collections.abc import Mapping
from typing import NamedTuple


class Invalid(NamedTuple):
    """In place of a signal's value."""

    why: str
    doubtful_value: float | None = None
    """It is no reading, but it trips a guard if it is beyond its level."""


class Refusal(Exception):
    """Raised by `write` when the connection is sound. The other inputs were written."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__()
        self.reasons = reasons
