"""A whole config, and the checks that span its tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from prli_controller.config.fields import KeyProblem, Name, Table
from prli_controller.config.links import LinkTable
from prli_controller.config.plant import Cost, Input, Signal
from prli_controller.config.service import Service
from prli_controller.config.tuning import (
    BaselineTable,
    Dither,
    Explore,
    Feasible,
    OptimizerTable,
    Oracle,
    TimingTable,
)
from prli_controller.config.wiring import MAIN_LINK, check_wiring
from prli_controller.core.sensing.expression import Expression


class Config(Table):
    name: Name = "plant"
    cost: Cost = Cost()
    inputs: Annotated[list[Input], Field(min_length=1, max_length=100)]
    signals: Annotated[list[Signal], Field(max_length=100)] = Field(default_factory=list)
    timing: TimingTable
    dither: Dither = Dither()
    oracle: Oracle = Oracle()
    optimizer: OptimizerTable = OptimizerTable()
    explore: Explore = Explore()
    baseline: BaselineTable = BaselineTable()
    feasible: Feasible | None = None
    link: LinkTable | None = None
    links: dict[Name, LinkTable] = Field(default_factory=dict)
    service: Service = Service()

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self.inputs)

    @property
    def all_links(self) -> dict[str, LinkTable]:
        """Every link by name; the `link` table is called "main"."""
        return ({MAIN_LINK: self.link} if self.link else {}) | self.links

    @property
    def cost_signals(self) -> list[str]:
        return [name for name in self.parse_cost().names if name not in self.input_names]

    def parse_cost(self) -> Expression:
        try:
            return Expression(self.cost.value, [*self.input_names, *(s.name for s in self.signals)])
        except ValueError as error:
            raise KeyProblem("cost.value", str(error)) from None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        seen: set[str] = set()
        signal_names = tuple(signal.name for signal in self.signals)
        for table, names in (("inputs", self.input_names), ("signals", signal_names)):
            for index, name in enumerate(names):
                if name in seen:
                    raise KeyProblem(f"{table}[{index}].name", f"{name!r} is used twice; rename it")
                seen.add(name)
        if self.link and MAIN_LINK in self.links:
            raise KeyProblem(f"links.{MAIN_LINK}", "is the name of the [link] table; rename it")
        return self

    @model_validator(mode="after")
    def _check_baseline(self) -> Self:
        limits = {entry.name: entry.limits for entry in self.inputs}
        for name, value in self.baseline.inputs.items():
            if name not in limits:
                raise KeyProblem(
                    "baseline.inputs", f"{name!r:.60} is not an input; choose {', '.join(limits)}"
                )
            if not (low := limits[name].low) <= value <= (high := limits[name].high):
                raise KeyProblem(
                    f"baseline.inputs.{name}",
                    f"{value:g} is outside the limits; give a value from {low:g} to {high:g}",
                )
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        if any(link.kind != "sim" for link in self.all_links.values()):
            for index, entry in enumerate(self.inputs):
                for key, value in (("min", entry.min), ("max", entry.max)):
                    if value is None:
                        raise KeyProblem(
                            f"inputs[{index}].{key}", "missing; a real plant needs both limits"
                        )
        if not (needed := self.cost_signals):
            raise KeyProblem("cost.value", "names no signal; use one that the plant reports")
        check_wiring(self.all_links, self.inputs, self.signals, needed)
        return self
