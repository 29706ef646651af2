"""Numbers as devices want them."""

from decimal import Decimal

import numpy as np

from prli_controller.config.devices import VALUE_MARK
from prli_controller.config.plant import Input
from prli_controller.config.registers import counts_whole


def format_number(value: float) -> str:
    """Never with an exponent, and a whole number with no point.

    Fifteen digits are all that a float holds for sure: they make 3 * 0.1 into "0.3".
    """
    text = f"{value + 0.0:.15g}"
    if "e" not in text:
        return text
    return format(Decimal(text), "f") if abs(value) >= 1e-30 else "0"


def to_device(entry: Input, value: float) -> float:
    """Undo the input's scale and offset, in decimal so that no rounding error shows."""
    if entry.scale is None and entry.offset is None:
        return value
    shifted = Decimal(f"{value:.15g}") - Decimal(repr(entry.offset or 0.0))
    number = float(shifted / Decimal(repr(entry.scale or 1.0)))
    return float(round(number)) if counts_whole(entry) else number


def from_device(entry: Input, number: float) -> float:
    return number * (entry.scale or 1.0) + (entry.offset or 0.0)


def float32_within(number: float, low: float, high: float) -> float:
    """The nearest float32 within the limits. The nearest of all to 0.1 is above 0.1."""
    single = np.float32(number)
    if not low <= float(single) <= high:
        single = np.nextafter(single, np.float32((low + high) / 2))
    return float(single)


def fill(template: str, entry: Input, value: float) -> str:
    return VALUE_MARK.sub(format_number(to_device(entry, value)), template)
