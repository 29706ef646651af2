"""What the loop asks of a search: dither, integrate, jump, reset."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.sets.feasible import FeasibleSet


@dataclass(frozen=True)
class Space:
    """Where a search may go, in the inputs' own units and in ticks."""

    feasible: FeasibleSet
    """Where the operating point may be."""
    dither_room: FeasibleSet
    """Where the dither may go."""
    span: Vector
    """Each input's range, or a stand-in where it has none."""
    resolution: Vector
    stride: Vector
    """The most that each input moves in a tick."""
    least_dwell: int
    """The fewest ticks between two changes that every input can follow."""

    def ticks_to_travel(self, distance: Vector) -> int:
        return math.ceil(min(float((np.abs(distance) / self.stride).max()), 1e9))


@dataclass
class Findings:
    """What a search has found out, in the units of the inputs and cost, and in ticks."""

    amplitude: Vector
    period: int
    gradient: Vector | None = None
    gradient_error: Vector | None = None
    noise: float | None = None
    lag: float | None = None
    dead_time: float | None = None
    settled: bool = False
    flat: bool = False
    jumps: int = 0
    skipped: int = 0
    """Periods that had too little data for a jump."""
    wild: int = 0
    taken_back: int = 0


class Seeker(Protocol):
    """Minimizes. The loop negates a cost that is to be maximized."""

    @property
    def estimate(self) -> Vector:
        """The operating point, without dither."""

    @property
    def findings(self) -> Findings:
        """The seeker keeps this one object up to date."""

    def restart(self, point: Vector | None = None) -> None:
        """Drop the part period, and go on from `point` if one is given."""

    def next_target(self, sent: Sequence[float]) -> Sequence[float]:
        """Begin a tick, after a jump if a period has ended. `sent` was in force until now."""

    def observe(self, age: int, cost: float, signals: Mapping[str, float]) -> None:
        """A reading that belongs to the tick `age` ticks before this one.

        `signals` has the latest value of each signal with a keep level or `context`, if known.
        """

    def retreat(self, readable: Vector, unreadable: Vector) -> None:
        """The cost could not be read at one point, and can at the other, where the inputs now are.

        Drop the part period and go on from `readable`. Now and then the cause was only an outage.
        """

    def memory(self) -> dict[str, float]:
        """What is worth knowing after a restart, with times in ticks."""

    def recall(self, memory: Mapping[str, float]) -> None:
        """Take up a `memory`. Any of its keys may be absent."""
