"""Where numbers stand in Modbus registers, and how."""

import dataclasses
import struct
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from prli_controller.config.devices import Encoding
from prli_controller.config.links import ModbusLink
from prli_controller.config.plant import Input
from prli_controller.links.numbers import to_device
from prli_controller.links.plan import Plan

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_NATIVE_SIGNALS_AT = 1000

Entry = TypeVar("Entry", bound=Encoding)


def locate(table: ModbusLink, plan: Plan) -> Plan:
    """Fill in the link's defaults and, where no address is given, the native register map."""
    signals = sorted(plan.signal_names, key=lambda name: name != "cost")
    native = {entry.name: 2 * k for k, entry in enumerate(plan.inputs)}
    native |= {name: _NATIVE_SIGNALS_AT + 2 * k for k, name in enumerate(signals)}

    def located(entry: Entry, name: str) -> Entry:
        defaults: dict[str, object] = {
            "address": native[name],
            "type": entry.register_type,
            "word_order": table.word_order,
            "device_id": table.device_id,
        }
        if isinstance(entry, Input) and entry.address is None:
            defaults["repeat"] = plan.interval
        unset = {key: value for key, value in defaults.items() if getattr(entry, key) is None}
        return entry.model_copy(update=unset)

    return dataclasses.replace(
        plan,
        inputs=tuple(located(entry, entry.name) for entry in plan.inputs),
        sources=tuple(
            dataclasses.replace(source, origin=located(source.origin, source.name))
            for source in plan.sources
        ),
    )


def decode(words: Sequence[int], encoding: Encoding) -> float:
    ordered = words[::-1] if encoding.word_order == "little" else words
    packed = struct.pack(f">{len(words)}H", *ordered)
    return float(struct.unpack(_FORMATS[encoding.register_type], packed)[0])


def encode(entry: Input, value: float) -> list[int]:
    number = to_device(entry, value)
    kind = entry.register_type
    packed = struct.pack(
        _FORMATS[kind], _single(entry, number) if kind == "float32" else round(number)
    )
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words[::-1] if entry.word_order == "little" else words


def _single(entry: Input, number: float) -> float:
    """The nearest float32 within the limits. The nearest of all to 0.1 is above 0.1."""
    low, high = sorted(to_device(entry, limit) for limit in (entry.limits.low, entry.limits.high))
    single = np.float32(number)
    if not low <= float(single) <= high:
        single = np.nextafter(single, np.float32((low + high) / 2))
    return float(single)
