"""A simulated plant inside this process, in real time."""

import asyncio
import dataclasses
import time
from collections.abc import Mapping

from plant_sims import Impairments, Plant, PlantError, Simulation, create_plant
from prli_controller.config.links import SimLink
from prli_controller.config.model import Config
from prli_controller.links.base import Delivery, Grade, LinkError
from prli_controller.links.plan import Plan
from prli_controller.links.reader import Reader


def build_simulation(table: SimLink) -> Simulation:
    """Raises LinkError if the table does not describe a plant."""
    known = [setting.name for setting in dataclasses.fields(Impairments)]
    for key in table.impairments:
        if key not in known:
            raise LinkError(f"impairments.{key}: unknown key; the keys here are {', '.join(known)}")
    try:
        plant = create_plant(table.plant, **table.options)
        return Simulation(plant, Impairments(**table.impairments), seed=table.seed)
    except PlantError as error:
        raise LinkError(str(error)) from None


def input_order(table: SimLink, plant: Plant, inputs: tuple[str, ...]) -> tuple[str, ...]:
    """Inputs go to the plant by name if the names are its own, and in order otherwise."""
    names = tuple(entry.name for entry in plant.inputs)
    if inputs and len(names) != len(inputs):
        raise LinkError(f"the plant {table.plant} has these inputs: {', '.join(names)}")
    return names if set(names) == set(inputs) else inputs


class Sim:
    def __init__(self, table: SimLink, plan: Plan) -> None:
        self.name = plan.name
        self.inputs = tuple(entry.name for entry in plan.inputs)
        self.separate: frozenset[str] = frozenset()
        self.signals = plan.signal_names
        self.simulation = build_simulation(table)
        self._order = input_order(table, self.simulation.plant, self.inputs)
        self._plant_name = table.plant
        self._plan = plan
        self._reader = Reader(plan, plan.sources, plan.listener.on_read_back, dedicated=False)
        self._began = time.monotonic()
        self._failure: Exception | None = None

    async def run(self) -> None:
        interval = self._plan.interval
        self._plan.listener.on_link(self.name, True, f"the simulated plant {self._plant_name}")
        while self._failure is None:
            self._measure()
            await asyncio.sleep(interval - (time.monotonic() - self._began) % interval)
        raise LinkError(f"the simulated plant failed: {self._failure!r}")

    def _measure(self) -> None:
        now = time.monotonic()
        try:
            signals = self.simulation.read(now - self._began)
        except Exception as error:  # a user's own plant may raise anything
            self._failure = error
            return
        if signals is not None:
            message = dict(zip(self._order, self.simulation.applied, strict=False)) | signals
            message = {name: float(value) for name, value in message.items()}
            raw = b""
            if self._plan.tap:
                raw = " ".join(f"{name}:{value:g}" for name, value in signals.items()).encode()
                self._plan.tap(self.name, "", raw)
            self._reader.take(message, raw, now)

    def send(self, seq: int, values: Mapping[str, float]) -> None:
        try:
            if self.inputs:
                inputs = [values[name] for name in self._order]
                self.simulation.apply(time.monotonic() - self._began, inputs)
        except Exception as error:
            self._failure = error

    async def flush(self) -> None:
        """A set-point is applied as it is sent."""

    def delivery(self) -> dict[str, Delivery]:
        outcome = Delivery(Grade.CONFIRMED, "the simulated plant has it")
        if self._failure is not None:
            outcome = Delivery(Grade.FAILED, f"the simulated plant failed: {self._failure!r}")
        return dict.fromkeys(self.inputs, outcome)

    def reconfigure(self, config: Config) -> None:
        self._plan.take_up(config)
