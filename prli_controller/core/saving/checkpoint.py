"""The whole inner state of a loop as plain data, so that a replay can begin in mid-run.

Unlike a snapshot, a checkpoint suits only the release and config that made it. Reviving one
sets attributes and builds the core's own classes; it runs no code that the data names.
"""

import base64
import itertools
import sys
from collections import Counter, deque
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

_CORE = "prli_controller.core."


def capture(loop: object) -> dict[str, Any]:
    return dict(_pack(loop))


def revive(loop: object, data: Mapping[str, Any]) -> None:
    """Fill a loop that was newly built from the same config. Raises ValueError on bad data."""
    try:
        vars(loop).update(vars(_unpack(data, loop)))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"the checkpoint does not suit this release ({error!r})") from None


def _pack(value: Any) -> Any:
    if type(value) is list and _is_of_floats(value):
        return {"listed": _pack(np.array(value))}
    if type(value) in (int, bool, str):
        return value
    if isinstance(value, Enum):
        return {"enum": value.value, "class": _class_name(value)}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value - value != 0:
        return {"float": repr(value)}  # JSON has no infinity or NaN.
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.ndarray):
        text = base64.b64encode(value.tobytes()).decode()
        return {"array": text, "dtype": value.dtype.str, "shape": list(value.shape)}
    if isinstance(value, np.random.Generator):
        return {"random": value.bit_generator.state}
    if isinstance(value, list):
        return [_pack(item) for item in value]
    if isinstance(value, deque):
        return {"deque": [_pack(item) for item in value], "most": value.maxlen}
    if isinstance(value, tuple):
        return {"items": [_pack(item) for item in value], "class": _class_name(value)}
    if isinstance(value, dict):
        return {"keys": list(value), "values": _pack(list(value.values()))}
    if callable(value) or not hasattr(value, "__dict__"):
        return {"built": True}  # Functions come from the config, and never change.
    fields = {key: _pack(item) for key, item in vars(value).items()}
    return {"fields": fields, "class": _class_name(value)}


def _is_of_floats(items: list[Any]) -> bool:
    """A row or a table. They are most of a checkpoint, which has to fit between two ticks."""
    kinds = set(map(type, items))
    if kinds == {list} and len(set(map(len, items))) == 1:
        kinds = set(map(type, itertools.chain.from_iterable(items)))
    return kinds == {float}


def _class_name(value: object) -> str:
    return f"{type(value).__module__}:{type(value).__name__}"


def _class_of(data: Mapping[str, Any], present: Any) -> Any:
    if data["class"] == _class_name(present):
        return type(present)
    module, name = data["class"].split(":")
    if (module, name) == ("builtins", "tuple"):
        return tuple
    found = getattr(sys.modules[module], name) if module.startswith(_CORE) else None
    if not isinstance(found, type) or found.__module__ != module:
        raise TypeError(f"{data['class']} is not a part of the core")
    return found


def _unpack_all(items: list[Any], present: Any) -> list[Any]:
    alike = isinstance(present, list | tuple) and len(present) == len(items)
    return [_unpack(item, present[index] if alike else None) for index, item in enumerate(items)]


def _unpack(data: Any, present: Any) -> Any:
    if isinstance(data, list):
        return _unpack_all(data, present)
    if not isinstance(data, Mapping):
        return data
    if "built" in data:
        return present
    if "enum" in data:
        return _class_of(data, present)(data["enum"])
    if "float" in data:
        return float(data["float"])
    if "listed" in data:
        return _unpack(data["listed"], None).tolist()
    if "array" in data:
        flat = np.frombuffer(base64.b64decode(data["array"]), dtype=data["dtype"])
        return flat.reshape(data["shape"]).copy()
    if "random" in data:
        generator = np.random.default_rng()
        generator.bit_generator.state = data["random"]
        return generator
    if "deque" in data:
        return deque(_unpack_all(data["deque"], None), data["most"])
    if "keys" in data:
        old = present if isinstance(present, dict) else {}
        values = _unpack(data["values"], [old.get(key) for key in data["keys"]])
        entries = dict(zip(data["keys"], values, strict=True))
        return Counter(entries) if isinstance(present, Counter) else entries
    kind = _class_of(data, present)
    if "items" in data:
        items = _unpack_all(data["items"], present)
        return kind(*items) if hasattr(kind, "_fields") else tuple(items)
    # A newly built loop may share one object between fields that have since parted ways.
    target = object.__new__(kind)
    old = getattr(present, "__dict__", {})
    vars(target).update({key: _unpack(item, old.get(key)) for key, item in data["fields"].items()})
    return target
