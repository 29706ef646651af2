"""`kind = "python"`: a user's own driver."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from prli_controller.config.drivers import PythonLink
from prli_controller.links.credentials import conceal, secrets_in
from prli_controller.links.drivers.host import Blueprint
from prli_controller.links.drivers.link import DriverLink
from prli_controller.links.drivers.loading import load_driver, short_name
from prli_controller.links.plan import Plan

# A result may hold a whole trace beside its signals. No more of it than this is looked at.
_MOST_ITEMS, _DEEPEST = 1000, 8


class Python(DriverLink):
    writes_without_reads = True

    def __init__(self, table: PythonLink, plan: Plan) -> None:
        needs = ["write"] * bool(plan.inputs) + ["read"] * bool(plan.sources)
        blueprint = Blueprint(
            short_name(table),
            lambda: load_driver(table, needs),
            table.options,
            set(secrets_in(table.options)),
        )
        super().__init__(plan, blueprint, table.timeout, [[entry.name for entry in plan.inputs]])

    def _fetch(self, driver: Any) -> Any:
        result = driver.read()

        async def awaited() -> Any:
            return as_message(await result)

        return awaited() if inspect.isawaitable(result) else as_message(result)

    def _hear(self, result: Any, now: float) -> None:
        if result is None:
            return
        message, text = result
        raw = conceal(text, self._blueprint.secrets).encode(errors="replace")
        if self._plan.tap:
            self._plan.tap(self.name, "", raw)
        if isinstance(message, bytes):
            self._values.read(message, now)
        else:
            self._values.take(message, raw, now)


def as_message(result: Any) -> tuple[Any, str] | None:
    """What `read` gave, in the types of a parsed message, and as text.

    It is converted on the driver's thread, since a user's types can do anything when looked at.
    """
    if result is None:
        return None
    if isinstance(result, str | bytes):
        data = result.encode(errors="replace") if isinstance(result, str) else result
        return data, data[:_MOST_ITEMS].decode(errors="replace")
    message = _plain(result, _DEEPEST)
    if isinstance(message, float):
        return repr(message), repr(message)
    if isinstance(message, dict):
        message.pop("seq", None)  # the link knows which set-point it has written
    return message, json.dumps(message)


def _plain(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if depth and isinstance(value, Mapping):
        return {str(key): _plain(item, depth - 1) for key, item in value.items()}
    is_row = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if depth and is_row:
        return [_plain(item, depth - 1) for item in value[:_MOST_ITEMS]]
    try:
        if not isinstance(value, complex | np.complexfloating):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    return f"<{type(value).__name__}>"
