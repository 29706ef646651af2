"""A daemon's status as lines of text. An older daemon lacks some of the keys."""

import shlex
import time
from collections.abc import Iterator
from typing import Any

_EVENTS_SHOWN = 5
# Each level, and the sign of the way from a good value towards it.
_LEVELS = {"keep_below": 1, "keep_above": -1, "trip_above": 1, "trip_below": -1}

Status = dict[str, Any]


def headline(status: Status) -> str:
    reason = f" ({status['reason']})" if status["reason"] else ""
    return f"{status['name']}: {status['mode']}{reason}"


def describe(status: Status) -> Iterator[str]:
    yield headline(status)
    yield from _of_the_cost(status)
    for entry in status["inputs"]:
        name = entry["name"]
        yield (
            f"input  {name} = {_number(status['estimate'][name], entry['unit'])}"
            f", sent {_number(status['sent'].get(name))}"
            f", limits {_number(entry['min'])} to {_number(entry['max'])}"
        )
    for entry in status.get("listed_signals", ()):
        yield _of_a_signal(entry, status["signals"].get(entry["name"]))
    yield from _of_the_search(status)
    yield from _of_the_daemon(status)


def _number(value: float | None, unit: str = "", digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g} {unit}".rstrip()


def _of_the_cost(status: Status) -> Iterator[str]:
    unit, gain, error = status.get("cost_unit", ""), status["gain"], status.get("gain_error")
    yield (
        f"cost   {_number(status['cost'], unit)} ({status['goal']}); "
        f"{_number(status['start_cost'], unit)} at the start"
    )
    if gain is None:
        yield "gain   not known"
    else:
        size = f"{gain:.4g} ± {_number(error, unit, 2)}" if error else _number(gain, unit, 4)
        over = "baseline" if status.get("baseline") else "start"
        yield f"gain   {size} over the {over}, under present conditions"
    if baseline := status.get("baseline"):
        yield _of_the_baseline(baseline, unit) + "; a block is under way" * baseline["active"]


def _of_the_baseline(baseline: Status, unit: str) -> str:
    if baseline["gain"] is None:
        return "earned not known: too few blocks at the baseline so far"
    total, spent = (_number(baseline[key], f"{unit} × s".lstrip(), 4) for key in ("total", "spent"))
    low, high = baseline["low"], baseline["high"]
    return (
        f"earned {total}, after {spent} spent on comparing; the mean gain is "
        f"{_number(baseline['gain'], unit, 4)} (95%: {low:.4g} to {high:.4g})"
    )


def _of_a_signal(entry: Status, value: float | None) -> str:
    parts = [f"signal {entry['name']} = {_number(value, entry['unit'])}"]
    for key, sign in _LEVELS.items():
        if (level := entry[key]) is not None:
            parts.append(f"{key} {_number(level)}")
            if value is not None:
                margin = sign * (level - value)
                parts[-1] += f" ({abs(margin):.4g} {'BEYOND' if margin < 0 else 'to spare'})"
    return ", ".join(parts + ["context"] * entry["context"])


def _of_the_search(status: Status) -> Iterator[str]:
    for limit in status.get("limits") or ():
        if limit["binds"]:
            text = f"limit  keeping {limit['signal']} {limit['side']} {limit['level']:g} binds"
            if limit["worth"] is not None:
                worth = _number(limit["worth"], status["cost_unit"], 3)
                text += f"; relaxing it would gain about {worth} per unit"
            yield text
    if status.get("last_jump"):
        yield f"jump   {status['last_jump']}"
    if status["mode"] == "manual" and (best := status.get("best")):
        settings = shlex.join(f"{name}={value:.12g}" for name, value in best.items())
        yield f"best   {settings} (give these to `prli manual`, then `prli resume`)"


def _of_the_daemon(status: Status) -> Iterator[str]:
    for name, link in status["links"].items():
        yield f"link   {name} is {'up' if link['up'] else 'down'}: {link['detail']}".rstrip(": ")
    for name, delivery in (status.get("delivery") or {}).items():
        yield f"safe   {name}: {delivery['grade']} ({delivery['detail']})"
    rejected = [f"{count} {cause}" for cause, count in status["rejected"].items() if count]
    counts = status["counters"]
    yield (
        f"counts {status['jumps']} jumps, {counts['ticks']} ticks ({counts['missed_ticks']} "
        f"missed), {counts['readings']} readings; rejected: {', '.join(rejected) or 'none'}"
    )
    if status["journal_problem"]:
        yield f"HISTORY IS NOT BEING SAVED: {status['journal_problem']}"
    for event in status["events"][-_EVENTS_SHOWN:]:
        when = time.strftime("%F %T", time.localtime(event["time"]))
        yield f"event  {when} {event['kind']}: {event['detail']}"
