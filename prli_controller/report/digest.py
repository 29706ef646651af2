"""Boils a recording of any length down to the few thousand numbers that a report shows."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.safety.modes import Mode
from prli_controller.errors import ServiceError
from prli_controller.journal.reader import History
from prli_controller.journal.recorder import SAVE_EVERY
from prli_controller.journal.store import Event

MAX_POINTS = 1500
MAX_EVENTS = 300
MAX_NUMBERS_DRAWN = 75_000
MAX_NUMBERS_READ = 4_000_000
_LAST_READINGS = 31
# A point that stands for many ticks shows the latest of these that any of them was in.
_MODES = ("seeking", "waiting", "stopping", "paused", "manual", "holding", "tripped")
_TURNS = ("started", "stopping")
_TIME, _SEQ, _MODE, _COST, _FIRST_INPUT = range(5)


def digest(history: History) -> dict[str, Any]:
    """Plain data for report.js. Raises ServiceError."""
    with history.explained():
        configs = [segment.config for segment in history.segments()]
        ticks = _read_ticks(history, configs) if configs else np.empty(0)
        if not ticks.size:
            raise ServiceError(f"{history.path} holds no ticks yet, so there is nothing to report")
        events, state, config = history.events(), history.state() or {}, configs[-1]
        _mark_stops(ticks, events)
        start, end = state.get("start_cost"), _last_cost(ticks)
        sign = 1 if config.get("cost", {}).get("goal") == "maximize" else -1
        counts = np.bincount(ticks[:, _MODE].astype(int), minlength=len(_MODES))
        return {
            "name": config.get("name", "plant"),
            "goal": "maximize" if sign > 0 else "minimize",
            "cost_value": config.get("cost", {}).get("value", "cost"),
            "interval": config["timing"]["interval"],
            "inputs": _describe_inputs(config, state, ticks),
            "limits_changed": any(_limits(each) != _limits(config) for each in configs),
            "mode": state.get("mode", Mode.WAITING),
            "reason": state.get("reason", ""),
            "jumps": state.get("jumps", 0),
            "start_cost": start,
            "end_cost": end,
            "gain": None if start is None or end is None else sign * (end - start),
            "from": ticks[0, _TIME],
            "to": ticks[-1, _TIME],
            "ticks_read": len(ticks),
            "ticks": max(int(ticks[-1, _SEQ] - ticks[0, _SEQ]) + 1, len(ticks)),
            "ticks_by_mode": dict(zip(_MODES, counts.tolist(), strict=True)),
            "event_counts": {
                kind: sum(event.kind == kind for event in events)
                for kind in ("started", "tripped", "link_down", "not_safe")
            },
            "events": [event._asdict() for event in events[-MAX_EVENTS:]],
            "events_left_out": max(len(events) - MAX_EVENTS, 0),
            "points": _thin(ticks),
        }


def _read_ticks(history: History, configs: Sequence[dict[str, Any]]) -> Matrix:
    """A row for each tick: the fixed columns, what was sent, then the operating point."""
    width = _FIRST_INPUT + 2 * len(configs[-1]["inputs"])
    ticks_in_chunk = max(SAVE_EVERY / min(config["timing"]["interval"] for config in configs), 1)
    numbers = array("d")
    for sample in history.samples(chunks=math.ceil(MAX_NUMBERS_READ / width / ticks_in_chunk)):
        cost = math.nan if sample.cost is None else sample.cost
        numbers.extend((sample.time, sample.seq, _MODES.index(sample.mode), cost))
        numbers.extend((*sample.inputs.values(), *sample.estimate.values()))
    return np.frombuffer(numbers).reshape(-1, width)


def _mark_stops(ticks: Matrix, events: Sequence[Event]) -> None:
    """The ramp to `safe` is recorded in the mode that the loop had, but is no part of a search."""
    turns = sorted((e.time, e.kind == "stopping") for e in events if e.kind in _TURNS)
    is_stopping = np.array([False, *(stops for _, stops in turns)])
    turn = np.searchsorted([time for time, _ in turns], ticks[:, _TIME], side="right")
    ticks[is_stopping[turn], _MODE] = _MODES.index("stopping")


def _last_cost(ticks: Matrix) -> float | None:
    costs = ticks[(ticks[:, _MODE] == _MODES.index("seeking")) & ~np.isnan(ticks[:, _COST]), _COST]
    return float(np.median(costs[-_LAST_READINGS:])) if costs.size else None


def _limits(config: dict[str, Any]) -> list[tuple[float | None, float | None]]:
    return [(entry.get("min"), entry.get("max")) for entry in config["inputs"]]


def _describe_inputs(config: dict[str, Any], state: dict[str, Any], ticks: Matrix) -> list[Any]:
    sent, estimates = np.hsplit(ticks[:, _FIRST_INPUT:], 2)
    return [
        {key: entry.get(key) for key in ("name", "unit", "min", "max", "resolution")}
        | {
            "first": estimates[0, k],
            "last": state.get("estimate", estimates[-1])[k],
            "least": sent[:, k].min(),
            "greatest": sent[:, k].max(),
        }
        for k, entry in enumerate(config["inputs"])
    ]


def _thin(ticks: Matrix) -> list[list[Any]]:
    """Rows for Board.draw. Each keeps the least and greatest of its ticks, so no peak is lost."""
    inputs = (ticks.shape[1] - _FIRST_INPUT) // 2
    most = min(MAX_POINTS, MAX_NUMBERS_DRAWN // (3 * inputs + 5))
    rows = []
    for part in np.split(ticks, _cuts(ticks[:, _TIME], most)):
        low, high = np.fmin.reduce(part), np.fmax.reduce(part)
        sent = slice(_FIRST_INPUT, _FIRST_INPUT + inputs)
        each_input = np.column_stack([low[sent], high[sent], part[0, sent.stop :]]).tolist()
        when, mode = round(part[0, _TIME], 4), _MODES[int(high[_MODE])]
        rows.append([when, mode, _spread(part[:, _COST]), *each_input])
    return rows


def _cuts(times: Vector, most: int) -> list[int]:
    """Where one point's ticks end: evenly, more finely in the first climb, and at each outage."""
    even = np.linspace(0, times.size, 7 * most // 10)
    early = np.geomspace(1, times.size, 2 * most // 10)
    longest_pauses = 1 + np.argsort(np.diff(times))[-(most // 10) :]
    return sorted({*map(int, [*even, *early, *longest_pauses])} - {0, times.size})


def _spread(costs: Vector) -> list[float] | None:
    known = costs[~np.isnan(costs)]
    return [known.min(), known.max(), float(np.median(known))] if known.size else None
