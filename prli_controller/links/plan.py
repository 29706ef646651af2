"""What one link has to write and read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from prli_controller.config.devices import Origin
from prli_controller.config.model import Config
from prli_controller.config.plant import Input
from prli_controller.links.base import Listener

Role = Literal["control", "safe", "step", "listen"]
"""Only "control" announces itself and takes commands. "safe" leaves alone what has no safe value,
where it can, and "listen" sends nothing that sets a device."""

Tap = Callable[[str, str, bytes], None]
"""Sees each raw message: the link's name, the topic, query or register, and the bytes."""


@dataclass(frozen=True, eq=False)
class Source:
    """A signal, or the read-back of the input with this name."""

    name: str
    origin: Origin
    is_read_back: bool = False
    is_cost: bool = False
    is_state: bool = False
    """It stands until it changes, so a retained message is as good as a new one."""
    is_condition: bool = False
    """A `[duty]` condition names it, so words such as ON are values."""
    ignore_repeats: float = 0.0


@dataclass(frozen=True)
class Plan:
    name: str
    loop_name: str
    inputs: tuple[Input, ...]
    sources: tuple[Source, ...]
    interval: float
    listener: Listener
    role: Role = "control"
    tap: Tap | None = None
    writes_per_day: int | None = None
    guards: set[str] = field(default_factory=set)
    """The signals that have a trip or keep level. A reload changes the set in place."""

    @property
    def signal_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(s.name for s in self.sources if not s.is_read_back))

    @property
    def sends_setup(self) -> bool:
        return self.role != "listen" or not self.inputs

    def take_up(self, config: Config) -> None:
        self.guards.clear()
        self.guards.update(s.name for s in config.signals if s.guards)

    def reject(self, cause: str, detail: str) -> None:
        self.listener.on_rejected(self.name, cause, detail)

    def query_periods(self) -> dict[str, float]:
        """Each query, once, and the seconds between two of it."""
        periods: dict[str, float] = {}
        for source in self.sources:
            if query := source.origin.query:
                period = self.poll_period(source)
                periods[query] = min(period, periods.get(query, period))
        return periods

    def poll_period(self, source: Source) -> float:
        usual = max(self.interval, 1.0) if source.is_read_back else self.interval
        return source.origin.poll or usual
