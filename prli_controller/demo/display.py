"""What the demo shows in the terminal."""

import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from plant_sims import Plant

_SPARK_WIDTH = 40
_OPTIMA_AVERAGED = 20  # Each takes a search of its own.


class Look(NamedTuple):
    plant_time: float
    status: dict[str, Any]


def progress(status: dict[str, Any], elapsed: float) -> str:
    signals = "  ".join(
        f"{entry['name']} {_number(status['signals'].get(entry['name']))}"
        for entry in status["listed_signals"]
        if not entry["context"]
    )
    return (
        f"{elapsed:4.1f} s  {status['mode']:8} profit {status['cost']:5.1f}  {signals}  "
        f"after {status['jumps']} jumps"
    )


def picture(looks: Sequence[Look], elapsed: float, console: Console) -> Group:
    status = looks[-1].status
    shown = [look.status for look in looks[:: -(-len(looks) // _SPARK_WIDTH)]]
    marks = "_.-=*#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
    rows = Table.grid(padding=(0, 2))

    def add(
        name: str, values: list[float | None], now: float | None, note: str, style: str
    ) -> None:
        rows.add_row(name, Text(_sparks(values, marks), style), _number(now), note)

    add("profit", [each["cost"] for each in shown], status["cost"], status["cost_unit"], "green")
    for name, value in status["estimate"].items():
        add(name, [each["estimate"][name] for each in shown], value, "input", "blue")
    for entry in status["listed_signals"]:
        name, level = entry["name"], entry["keep_below"]
        values = [each["signals"].get(name) for each in shown]
        note = "disturbance" if entry["context"] else f"limit {level:g}"
        add(name, values, status["signals"].get(name), note, "yellow")
    head = f"{elapsed:4.1f} s  {status['mode']}, after {status['jumps']} jumps"
    return Group(Text(head, "bold"), rows, Text(status.get("last_jump") or "", "dim"))


def summary(looks: Sequence[Look], plant: Plant) -> Group:
    """The last third of the run, beside what the simulator knows of the same hours."""
    looks = looks[2 * len(looks) // 3 :]
    statuses, start = [look.status for look in looks], [entry.start for entry in plant.inputs]
    table = Table("", box=None)
    for heading in ("left at the start", "controlled", "best allowed"):
        table.add_column(heading, justify="right")
    moments = [look.plant_time for look in looks[:: -(-len(looks) // _OPTIMA_AVERAGED)]]
    profits = (
        [plant.steady_cost(start, look.plant_time) for look in looks],
        [status["cost"] for status in statuses],
        [plant.optimum(t)[1] for t in moments],
    )
    means = (f"{statistics.fmean(each):.1f}" for each in profits)
    table.add_row(f"mean profit ({statuses[-1]['cost_unit']})", *means, style="bold")
    for entry in statuses[-1]["listed_signals"]:
        if (level := entry["keep_below"]) is not None:
            seen = [status["signals"].get(entry["name"]) for status in statuses]
            highest = max((value for value in seen if value is not None), default=None)
            table.add_row(f"highest {entry['name']}", "", _number(highest), f"{level:.4f}")
    hours = (looks[-1].plant_time - looks[0].plant_time) / 3600
    return Group(Text(f"\nOver the reactor's last {hours:.0f} hours:"), table)


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}" if abs(value) < 1 else f"{value:.2f}"


def _sparks(values: Sequence[float | None], marks: str) -> str:
    known = [value for value in values if value is not None]
    low, high = min(known, default=0.0), max(known, default=0.0)
    per_unit = (len(marks) - 1) / (high - low) if high > low else 0.0
    sparks = (" " if value is None else marks[round((value - low) * per_unit)] for value in values)
    return "".join(sparks).ljust(_SPARK_WIDTH)
