"""Closes the loop around a simulated plant in virtual time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from plant_sims import Plant
from prli_controller.config.build import build_loop
from prli_controller.config.links import SimLink
from prli_controller.config.model import Config
from prli_controller.core.arrays import Matrix, Vector
from prli_controller.links.base import LinkError
from prli_controller.links.sim import build_simulation, input_order

MAX_TICKS = 10_000_000
_MOST_KEPT = 20_000


@dataclass(frozen=True)
class SimulatedRun:
    """The trace has a row for each tick, thinned in a long run."""

    status: dict[str, Any]
    plant: Plant
    order: tuple[str, ...]
    """The config's inputs, in the order in which the plant takes them."""
    start: Vector
    times: Vector
    costs: Vector
    sent: Matrix
    estimates: Matrix
    signals: Matrix
    """The listed ones, in the config's order."""


def default_ticks(config: Config) -> int:
    return max(3000, 60 * (config.timing.period_ticks or 0))


def simulate(config: Config, table: SimLink, ticks: int) -> SimulatedRun:
    """Each reading is taken at the end of its tick. Raises LinkError if the plant fails."""
    loop, simulation = build_loop(config), build_simulation(table)
    order = input_order(table, simulation.plant, config.input_names)
    places = [config.input_names.index(name) for name in order]
    interval, every = config.timing.interval, math.ceil(ticks / _MOST_KEPT)
    trace = []
    for tick in range(ticks):
        t, end = tick * interval, (tick + 1) * interval
        sent = loop.ask(t)
        try:
            simulation.apply(t, sent[places])
            signals = simulation.read(end)
        except Exception as error:  # A user's own plant may raise anything.
            raise LinkError(f"the simulated plant failed at t = {t:g} s: {error!r}") from None
        if signals and (lacking := set(loop.signal_names) - set(signals)):
            raise LinkError(f"the plant reports {', '.join(signals)}, but not {min(lacking)}")
        cost = None if signals is None else loop.tell_signals(end, signals)
        if (ticks - 1 - tick) % every == 0:
            listed = [(signals or {}).get(entry.name, math.nan) for entry in config.signals]
            trace.append((t, math.nan if cost is None else cost, sent, loop.estimate, listed))
    columns = map(np.array, zip(*trace, strict=True))
    return SimulatedRun(
        loop.status(), simulation.plant, order, np.array(loop.search.home), *columns
    )
