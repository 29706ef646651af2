"""What the loop asks of a search: dither, integrate, jump, reset."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.sets.feasible import FeasibleSet

Work = Callable[[], Any]
"""Works a jump out. It shares nothing with the seeker that either will change."""


@dataclass(frozen=True)
class Space:
    """Where a search may go, in the inputs' own units and in ticks."""

    feasible: FeasibleSet
    """Where the operating point may be."""
    span: Vector
    """Each input's range, or a stand-in where it has none."""
    resolution: Vector
    stride: Vector
    """The most that each input moves in a tick."""
    least_dwell: int
    """The fewest ticks between two changes that every input can follow."""

    def ticks_to_travel(self, distance: Vector) -> int:
        return math.ceil(min(float((np.abs(distance) / self.stride).max()), 1e9))


class KeepLevel(NamedTuple):
    """A measured limit."""

    signal: str
    sign: float
    """1 to keep the signal below the level, and −1 to keep it above."""
    level: float

    @property
    def side(self) -> str:
        return "below" if self.sign > 0 else "above"

    def __str__(self) -> str:
        return f"keeping {self.signal} {self.side} {self.level:g}"


class Standing(NamedTuple):
    """How the search stands against a measured limit."""

    limit: KeepLevel
    binds: bool = False
    shadow_price: float | None = None
    """The cost that would be gained for each unit by which the level were relaxed."""
    is_beyond: bool = False


class JumpNote(NamedTuple):
    move: Vector
    why: str
    held_by: str | None = None


class Slices(NamedTuple):
    """The model's cost against each input, and readings to go with it. Each input has a row."""

    at: Matrix
    cost: Matrix
    error: Matrix
    read_at: Matrix
    read: Matrix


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
    settling: float = 0.0
    """How long every signal that it reads takes to come to rest, as far as it knows."""
    cycle: int = 0
    """A fixed dither repeats after this."""
    settled: bool = False
    flat: bool = False
    stopped: bool = False
    """The plant seems to be off."""
    lost_effect: tuple[int, ...] = ()
    """The inputs that have stopped acting, by their number."""
    jumps: int = 0
    skipped: int = 0
    """Periods that had too little data for a jump."""
    outliers: int = 0
    taken_back: int = 0
    phase: str | None = None
    is_exploring: bool = False
    blocked: bool = False
    """No point that keeps the measured limits is within reach."""
    gain: tuple[float, float] | None = None
    """Over the start, under present conditions, and its standard error."""
    best: Vector | None = None
    """Where it last settled."""
    limits: tuple[Standing, ...] = ()
    last_jump: JumpNote | None = None
    slices: Slices | None = None
    shift: list[float] | None = None
    """How far the context has moved the optimum since the last jump."""


class Break(Enum):
    """Why a search has lost the inputs."""

    PLANNED = 0
    SILENCE = 1
    """The readings have ended, for a cause that nobody has named."""
    FAULT = 2
    """A trip or a frozen sensor, which puts the latest readings in doubt."""


class Seeker(Protocol):
    """Minimizes. The loop negates a cost that is to be maximized.

    A jump is made inside `next_target`, unless `begin_jump` has taken it out first. Then the ticks
    go on until `finish_jump`. A restart, a retreat or the start of a scan drops a jump that is out.
    """

    @property
    def estimate(self) -> Vector:
        """The operating point, without dither."""

    @property
    def findings(self) -> Findings:
        """The seeker keeps this one object up to date."""

    @property
    def is_jump_due(self) -> bool:
        """Whether a jump is to begin as the tick under way ends."""

    @property
    def jump_out(self) -> object | None:
        """Stands for the jump that is awaited. No two jumps have the same object."""

    def begin_jump(self, sent: Sequence[float]) -> None:
        """End the period with the tick under way, in which `sent` is in force."""

    def jump_work(self) -> Work:
        """The work of the jump that is out."""

    def finish_jump(self, outcome: Any) -> None:
        """Take what that work returned. It takes effect with the next tick."""

    def restart(self, point: Vector) -> None:
        """Drop the part period, and go on from `point`, under whatever context holds by then."""

    def next_target(self, sent: Sequence[float]) -> Sequence[float]:
        """Begin a tick, after a jump if a period has ended. `sent` was in force until now."""

    def observe(self, age: int, cost: float, signals: Mapping[str, float]) -> None:
        """A reading that belongs to the tick `age` ticks before this one.

        `signals` has the latest value of each signal with a keep level or `context`, if known.
        """

    def suspend(self, cause: Break) -> None:
        """It has lost the inputs, and its time stands still. The tick under way does not count.

        A jump that is out is dropped, and will be due again.
        """

    def go_on(self, sent: Sequence[float]) -> None:
        """Go on with the period where it stopped. The inputs stand at `sent`, and the level of the
        cost may be another."""

    def retreat(self, readable: Vector, unreadable: Vector) -> None:
        """The cost could not be read at one point, and can at the other, where the inputs now are.

        Drop the part period and go on from `readable`. Now and then the cause was only an outage.
        """

    def explore(self) -> None:
        """Scan the whole range once. Raises NotImplementedError, which says why not."""

    def memory(self) -> dict[str, float]:
        """What is worth knowing after a restart, with times in ticks."""

    def recall(self, memory: Mapping[str, float], home: Vector) -> None:
        """Take up a `memory`, of a search that began at `home`. Any key may be absent."""
