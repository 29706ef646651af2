"""A listed signal's unit and levels, as the status, the metrics and the report give them."""

from collections.abc import Mapping
from typing import Any

LEVELS = ("keep_below", "keep_above", "trip_below", "trip_above")


def describe_signal(table: Mapping[str, Any]) -> dict[str, Any]:
    """From a signal's table in the config, which may lack the keys that were not given."""
    return {
        "name": table["name"],
        "unit": table.get("unit", ""),
        "context": bool(table.get("context")),
        **{key: table.get(key) for key in LEVELS},
    }
