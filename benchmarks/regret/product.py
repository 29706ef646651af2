"""The product, told only what a user knows, in the plant's own units."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from benchmarks.regret.landscape import Array
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from prli_controller import Controller

# A reading is taken at the end of its interval, just before the next set-point.
READING_PHASE = 0.99
_GRID_TOLERANCE = 1e-6
_RATE_TOLERANCE = 1e-6
# Asking for the status at every sample would double the cost of a run.
_LOOK_EVERY = 10


class LimitBroken(Exception):
    """The product sent a value that is not finite, within its limits and rate, and on its grid."""


def limits_of(scenario: Scenario) -> tuple[Array, Array]:
    """Each input's `min` and `max`, which are whole numbers of actuator steps."""
    if not scenario.mixed_units:
        return np.zeros(scenario.inputs), np.full(scenario.inputs, 100.0)
    random = np.random.default_rng(scenario.layout)
    span = 10.0 ** random.permutation(np.linspace(-5, 5, scenario.inputs).round())
    low = span * random.integers(-3, 10, scenario.inputs)
    return low, low + span


def config_of(run: Run) -> dict[str, Any]:
    scenario = run.scenario
    inputs = []
    for k, (low, high) in enumerate(np.transpose(limits_of(scenario)).tolist()):
        start = min(low + (high - low) * float(run.start[k]), high)
        grid = {"resolution": (high - low) / scenario.levels} if scenario.levels else {}
        inputs.append({"name": f"u{k}", "min": low, "max": high, "start": start, **grid})
        if scenario.max_rate:
            inputs[-1]["max_rate"] = scenario.max_rate * (high - low) / scenario.interval
    return {
        "cost": {"goal": "maximize" if scenario.maximize else "minimize"},
        "inputs": inputs,
        "timing": {"interval": scenario.interval},
    }


class AskAndTell(Protocol):
    def ask(self, t: float) -> Array: ...

    def tell(self, t: float, cost: float) -> None: ...

    def status(self) -> dict[str, Any]: ...


def drive(controller: AskAndTell, run: Run) -> None:
    """Close the loop through `ask` and `tell`, and note when it first says "settled"."""
    scenario = run.scenario
    low, high = limits_of(scenario)
    span = high - low
    scale = -scenario.scale if scenario.maximize else scenario.scale
    sent = []
    try:
        while True:
            t = run.count * scenario.interval
            sent.append(np.array(controller.ask(t)))
            cost = run.sample((sent[-1] - low) / span)
            if cost is not None:
                controller.tell(
                    t + READING_PHASE * scenario.interval, scenario.offset + scale * cost
                )
            looking = run.settled_at is None and run.count % _LOOK_EVERY == 0
            if looking and controller.status()["settled"]:
                run.settled_at = run.count
    finally:
        check_limits(np.reshape(sent, (-1, scenario.inputs)), run)


def check_limits(sent: Array, run: Run) -> None:
    scenario = run.scenario
    low, high = limits_of(scenario)
    steps = (sent - low) / (high - low) * scenario.levels
    allowed = (low <= sent) & (sent <= high) & (abs(steps - np.rint(steps)) < _GRID_TOLERANCE)
    if scenario.max_rate:
        allowed &= _within_rate((sent - low) / (high - low), run)
    if not allowed.all():
        sample = int(np.argmin(allowed.all(axis=1)))
        raise LimitBroken(f"{scenario.name}: sample {sample} was {sent[sample]}")


def _within_rate(shares: Array, run: Run) -> NDArray[np.bool_]:
    """An actuator whose step is more than a sample's travel may take one after a rest."""
    scenario = run.scenario
    moves = abs(np.diff(shares, axis=0, prepend=[run.start]))
    stride = np.full_like(moves, scenario.max_rate)
    if scenario.levels and 1 / scenario.levels > scenario.max_rate:
        ticks = np.arange(1, len(moves) + 1)[:, None]
        changed_at = np.maximum.accumulate(ticks * (moves > _GRID_TOLERANCE), axis=0)
        rested = ticks - np.pad(changed_at, ((1, 0), (0, 0)))[:-1]
        stride = np.minimum(stride * rested, 1 / scenario.levels)
    return moves <= stride * (1 + _RATE_TOLERANCE)


def untuned(run: Run) -> None:
    drive(Controller.from_config(config_of(run)), run)
