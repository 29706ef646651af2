"""The product, told only what a user knows, in the plant's own units."""

from typing import Any, Protocol

import numpy as np

from benchmarks.regret.landscape import Array
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from prli_controller import Controller

# A reading is taken at the end of its interval, just before the next set-point.
READING_PHASE = 0.99
_GRID_TOLERANCE = 1e-6


class LimitBroken(Exception):
    """The product sent a value that is not finite, within its limits and on its grid."""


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
    return {
        "cost": {"goal": "maximize" if scenario.maximize else "minimize"},
        "inputs": inputs,
        "timing": {"interval": scenario.interval},
    }


class AskAndTell(Protocol):
    def ask(self, t: float) -> Array: ...

    def tell(self, t: float, cost: float) -> None: ...


def drive(controller: AskAndTell, run: Run) -> None:
    """Close the loop through `ask` and `tell`."""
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
    finally:
        _check_limits(np.reshape(sent, (-1, scenario.inputs)), scenario)


def _check_limits(sent: Array, scenario: Scenario) -> None:
    low, high = limits_of(scenario)
    steps = (sent - low) / (high - low) * scenario.levels
    allowed = (low <= sent) & (sent <= high) & (abs(steps - np.rint(steps)) < _GRID_TOLERANCE)
    if not allowed.all():
        sample = int(np.argmin(allowed.all(axis=1)))
        raise LimitBroken(f"{scenario.name}: sample {sample} was {sent[sample]}")


def untuned(run: Run) -> None:
    drive(Controller.from_config(config_of(run)), run)
