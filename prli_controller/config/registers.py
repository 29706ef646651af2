"""Checks that every value within an input's limits fits its Modbus register unchanged."""

from collections.abc import Mapping, Sequence

import numpy as np

from prli_controller.config.devices import Encoding
from prli_controller.config.fields import KeyProblem
from prli_controller.config.plant import Input, Signal

_RANGES = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
    "float32": (-3.4e38, 3.4e38),
}
# Without a `resolution`, rounding to float32 must be lost in the input's range.
_FEWEST_FLOAT_STEPS = 10_000


def word_count(encoding: Encoding) -> int:
    return 2 if encoding.register_type.endswith("32") else 1


def counts_whole(entry: Input) -> bool:
    """Whether each multiple of the input's resolution is a whole number to the device."""
    if entry.resolution is None:
        return False
    scale = abs(entry.scale or 1.0)
    step, zero = entry.resolution / scale, (entry.offset or 0.0) / scale
    reach = max(abs(entry.min or 0.0), abs(entry.max or 0.0)) / entry.resolution
    error = abs(step - round(step)) * max(reach, 1.0) + abs(zero - round(zero))
    return round(step) >= 1 and error < 1e-3


def check_registers(
    wired: Mapping[str, Input | Signal], device_id: int, unlisted: Sequence[str]
) -> None:
    """`unlisted` are signals that the link must read and that have no table."""
    mapped = any(entry.address is not None for entry in wired.values())
    if mapped and unlisted:
        raise KeyProblem("signals", f"add one named {unlisted[0]!r}, with its register's `address`")
    written: dict[tuple[int, int], str] = {}
    for place, entry in wired.items():
        if entry.address is None and (mapped or entry.type):
            raise KeyProblem(f"{place}.address", "missing; give the register, counted from 0")
        if (entry.address or 0) + word_count(entry) > 2**16:
            raise KeyProblem(f"{place}.address", "leaves no room for a second register")
        if not isinstance(entry, Input):
            continue
        _check_fit(place, entry)
        for word in range(word_count(entry) if mapped else 0):
            device = device_id if entry.device_id is None else entry.device_id
            other = written.setdefault((device, (entry.address or 0) + word), entry.name)
            if other != entry.name:
                raise KeyProblem(f"{place}.address", f"overlaps the register of input {other!r}")


def _check_fit(place: str, entry: Input) -> None:
    kind, scale, offset = entry.register_type, entry.scale or 1.0, entry.offset or 0.0
    if kind != "float32" and not counts_whole(entry):
        if abs(offset / scale - round(offset / scale)) > 1e-4:
            raise KeyProblem(f"{place}.offset", f"must be a multiple of scale ({abs(scale):g})")
        raise KeyProblem(
            f"{place}.resolution",
            f"this {kind} register moves in steps of {abs(scale):g}; "
            f"set resolution = {abs(scale):.12g}, or a multiple of it",
        )
    lowest, highest = _RANGES[kind]
    low, high = entry.limits.reach()
    counts = [(limit - offset) / scale for limit in (low, high)]
    for key, count in zip(("min", "max"), counts, strict=True):
        if not lowest - 0.5 < count < highest + 0.5:
            raise KeyProblem(
                f"{place}.{key}",
                f"is {count:.10g} in the register, but {kind} holds {lowest} to {highest}; "
                "narrow the limits, or change type or scale",
            )
    if kind == "float32":
        step = float(np.spacing(np.float32(max(map(abs, counts))))) * abs(scale)
        if step > (entry.resolution or (high - low) / _FEWEST_FLOAT_STEPS):
            raise KeyProblem(
                f"{place}.resolution",
                f"a float32 this large moves in steps of {step:.12g}; set it to a multiple of that",
            )
