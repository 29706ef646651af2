"""Calls the user's `measure` no faster than the inputs may move, and notes every call."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from prli_controller.config.model import Config
from prli_controller.controller import as_number
from prli_controller.core.arrays import Vector
from prli_controller.core.sensing.rejections import fault_of

Measure = Callable[[dict[str, float]], Any]
Reply = float | dict[str, Any]


class Bench:
    def __init__(self, measure: Measure, config: Config) -> None:
        self._measure, self._config, self._cost = measure, config, config.parse_cost()
        self.position = {entry.name: entry.start or 0.0 for entry in config.inputs}
        """The inputs of the last call."""
        self.called_at = time.monotonic()
        self.costs: list[float] = []
        self._rows: list[dict[str, float]] = []
        self._changed_at = dict.fromkeys(self.position, self.called_at)
        self._has_replied = False

    def call(self, values: Sequence[float], to_safety: bool = False) -> Reply:
        """What to tell the controller. A call that raises has its row too."""
        inputs = dict(zip(self.position, values, strict=True))
        if self._rows:
            self._wait_for_the_slowest(inputs, to_safety)
        self.called_at = time.monotonic()
        for name, value in inputs.items():
            if value != self.position[name] or not self._rows:
                self._changed_at[name] = self.called_at
        self.position, row = inputs, dict(inputs)
        self._rows.append(row)
        self.costs.append(math.nan)
        reply = _plain(self._measure(dict(inputs)))
        if isinstance(reply, dict):
            row |= {name: as_number(value) for name, value in reply.items()} | inputs
            known = {name: row.get(name, math.nan) for name in self._cost.names}
            cost = math.nan if any(map(fault_of, known.values())) else self._cost.evaluate(known)
        else:
            cost = row[self._cost.bare_name or "cost"] = reply
        self.costs[-1] = math.nan if fault_of(cost) else cost
        if not self._has_replied and (reply if isinstance(reply, dict) else not fault_of(reply)):
            self._has_replied = True
            self._check_first(reply)
        return reply

    def _wait_for_the_slowest(self, inputs: Mapping[str, float], to_safety: bool) -> None:
        """The limiter counts in intervals, and a quick `measure` takes less time than one."""
        due = 0.0
        for entry in self._config.inputs:
            if step := abs(inputs[entry.name] - self.position[entry.name]):
                limits = entry.limits
                rest = 0.0 if to_safety else limits.min_interval
                due = max(due, self._changed_at[entry.name] + max(step / limits.max_rate, rest))
        if (wait := due - time.monotonic()) > 0:
            time.sleep(wait)

    def _check_first(self, reply: Reply) -> None:
        """Later, a missing signal is a lost reading. At first it is a slip."""
        config = self._config
        needed = [s.name for s in config.signals if s.guards]
        if isinstance(reply, dict):
            given, needed = list(reply), config.cost_signals + needed + config.condition_signals
        else:
            given, needed = [self._cost.bare_name or "cost"], needed + config.condition_signals
        given += [s.name for s in config.signals if s.hold or s.max_age]
        if lacking := [name for name in needed if name not in given]:
            got = ", ".join(map(repr, reply)) if isinstance(reply, dict) else "a bare number"
            raise ValueError(
                f"`measure` returned {got:.200}, but no {lacking[0]!r}. Return a dict with each "
                'signal that the config names; cost={"value": "..."} says which is the cost'
            )

    def history(self) -> dict[str, Vector]:
        def column(name: str) -> Vector:
            return np.array([row.get(name, math.nan) for row in self._rows])

        signals = [signal.name for signal in self._config.signals]
        columns = {name: column(name) for name in (*self.position, "cost", *signals)}
        return columns | {"cost": np.array(self.costs)}


def _plain(reply: object) -> Reply:
    if isinstance(reply, Mapping):
        return {name: _single(value) for name, value in reply.items()}
    if reply is None or isinstance(reply, str | bytes):
        return as_number(reply)
    try:
        return float(_single(reply))
    except (TypeError, ValueError):
        raise TypeError(
            f"`measure` returned {reply!r:.60}; return one number, or a dict of signals"
        ) from None


def _single(value: Any) -> Any:
    """Instrument libraries often give one number as an array or a list of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        return value.item()
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
