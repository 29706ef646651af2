"""The history as CSV that a spreadsheet opens without running any of it."""

import csv
import math
from datetime import UTC, datetime
from typing import TextIO

from prli_controller.journal.reader import History
from prli_controller.logs import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_samples(history: History, file: TextIO) -> None:
    """A row for each tick."""
    with history.explained():
        configs = [segment.config for segment in history.segments()]
        inputs = list(dict.fromkeys(e["name"] for config in configs for e in config["inputs"]))
        signals = list(dict.fromkeys(e["name"] for c in configs for e in c.get("signals", ())))
    fixed = ["time", "seconds", "seq", "mode", "cost"]
    header = [
        *fixed,
        *(f"input.{name}" if name in fixed else name for name in inputs),
        *(f"estimate.{name}" for name in inputs),
        *(f"signal.{name}" for name in signals),
    ]
    table = csv.writer(file, lineterminator="\n")
    table.writerow(map(_text, header))
    began = None
    with history.explained():
        for sample in history.samples():
            began = sample.time if began is None else began
            values = (
                sample.cost,
                *map(sample.inputs.get, inputs),
                *map(sample.estimate.get, inputs),
                *map(sample.signals.get, signals),
            )
            when = _timestamp(sample.clock_time), f"{sample.time - began:.6f}"
            table.writerow([*when, int(sample.seq), _text(sample.mode), *map(_number, values)])


def write_events(history: History, file: TextIO) -> None:
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["time", "kind", "detail"])
    with history.explained():
        for event in history.events():
            table.writerow([_timestamp(event.time), _text(event.kind), _text(event.detail)])


def _timestamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="microseconds")


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _text(text: str) -> str:
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
