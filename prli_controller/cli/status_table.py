"""The status of several daemons, a row for each."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from prli_controller.cli import savings_text
from prli_controller.cli.status_text import Status, is_resting, margins, number, owner_words
from prli_controller.logs import printable

_HEAD = ("UNIT", "MODE", "COST", "SAVING", "SAVED IN ALL", "NEAREST LIMIT", "REASON")
_UNKNOWN = "-"
_AWAY = ("keep_level", "baseline", "scan")


def table(targets: Sequence[str], answers: Sequence[Status | Exception]) -> Iterator[str]:
    names = Counter(each["name"] for each in answers if isinstance(each, dict))
    rows = []
    for target, answer in zip(targets, answers, strict=True):
        if isinstance(answer, Exception):
            rows.append((target, "DOWN", *[_UNKNOWN] * 4, str(answer)))
        else:
            rows.append((answer["name"] if names[answer["name"]] == 1 else target, *_cells(answer)))
    lines = [[printable(cell) for cell in row] for row in (_HEAD, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)
        )
        yield "  ".join(padded).rstrip()
    modes = Counter(row[1].lower() for row in rows).most_common()
    yield f"{len(rows)} units: {', '.join(f'{count} {mode}' for mode, count in modes)}"


def _cells(status: Status) -> tuple[str, ...]:
    unit, baseline = status.get("cost_unit", ""), status.get("baseline")
    saving = number(status["gain"], unit, 3)
    if status["gain"] is not None and (error := status.get("gain_error")):
        saving = f"{number(status['gain'], digits=3)} ± {number(error, unit, 2)}"
    return (
        "TRIPPED" if status["mode"] == "tripped" else status["mode"],
        _UNKNOWN if is_resting(status) else number(status["cost"], unit, 4),
        saving,
        savings_text.in_short(baseline, unit) if baseline else _UNKNOWN,
        _nearest_limit(status),
        _reason(status),
    )


def _nearest_limit(status: Status) -> str:
    """Signals have different units, so a margin counts as a share of its level or its value."""
    found = []
    for entry in status.get("listed_signals", ()):
        name, value = entry["name"], status["signals"].get(entry["name"])
        for key, level, margin in margins(entry, value, status.get("plant_off", False)):
            if margin is not None:
                text = f"{name} {number(value, entry['unit'], 4)}, {'BEYOND ' * (margin < 0)}"
                rank = -1 if margin < 0 and key.startswith("trip") else 0
                share = margin / (max(abs(level), abs(value)) or 1)
                found.append((rank, share, f"{text}{key} {number(level)}"))
            elif value is None:
                found.append((0, 0.0, f"{name} is unknown"))
    return min(found)[-1] if found else _UNKNOWN


def _reason(status: Status) -> str:
    """The search's verdict is of its operating point, where the inputs may not be just now."""
    is_away = status["mode"] == "seeking" and status.get("owner") in _AWAY
    parts = [owner_words(status) if is_away else status["reason"]]
    delivery = status.get("delivery") or {}
    if unsafe := [name for name in delivery if delivery[name]["grade"] == "failed"]:
        parts.insert(0, f"SAFE VALUES DID NOT REACH {', '.join(unsafe)}")
    return "; ".join(parts + ["HISTORY IS NOT BEING SAVED"] * bool(status["journal_problem"]))
