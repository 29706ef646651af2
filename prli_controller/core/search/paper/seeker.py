"""The paper's loop: one dither, one oracle and one discrete optimizer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.paper.dither import Shape
from prli_controller.core.search.paper.keep_back import FIRST_JUMPS, MOST_JUMPS, Edge
from prli_controller.core.search.paper.optimizers import Optimizer
from prli_controller.core.search.paper.oracles import Gradient, Period
from prli_controller.core.search.paper.step_size import StepFinder
from prli_controller.core.search.seeker import Findings, Space

_LONGEST_FOUND_PERIOD = 20_000


class PaperSeeker:
    def __init__(
        self,
        space: Space,
        start: Vector,
        *,
        rule: Optimizer[Any],
        oracle: Callable[[Period], Gradient | None],
        shape: Shape,
        amplitude: Vector,
        period: int | None,
        settle: int,
        step_finder: StepFinder | None,
    ) -> None:
        self._space, self._rule, self._oracle, self._shape = space, rule, oracle, shape
        self._settle, self._step_finder = settle, step_finder
        self._period_is_given = period is not None
        self.findings = Findings(amplitude, period or self._default_period(amplitude))
        self._dither = self._sample_dither()
        self._sent = np.zeros_like(self._dither)
        self._sums = np.zeros(0)
        self._counts = np.zeros(0)
        self._tick: int | None = None
        self._calm_jumps = 0
        self._edge: Edge | None = None
        self._jumps_to_keep_back = FIRST_JUMPS
        self.restart(start)

    def restart(self, point: Vector | None = None) -> None:
        self.estimate: Vector = self.estimate if point is None else point
        self._state = self._rule.init(self.estimate.copy())
        self._tick = None
        if point is not None:
            self._edge, self._jumps_to_keep_back = None, FIRST_JUMPS
            self._calm_jumps, self.findings.settled = 0, False

    def retreat(self, readable: Vector, unreadable: Vector) -> None:
        space, jumps = self._space, self._jumps_to_keep_back
        edge = Edge.between(readable, unreadable, space.span, self.findings.jumps + jumps)
        self.restart(edge.room(space.feasible, readable, self._dither).project(readable))
        self._edge, self._jumps_to_keep_back = edge, min(2 * jumps, MOST_JUMPS)
        self.findings.taken_back += 1

    def next_target(self, sent: Sequence[float]) -> Sequence[float]:
        if self._tick is not None:
            if self._tick >= 0:
                self._sent[self._tick] = sent
            self._tick += 1
            if self._tick == len(self._dither):
                self._jump()
                self._tick = None
        if self._tick is None:
            self._tick = self._begin_period(np.array(sent))
        target = self.estimate + self._dither[self._tick] if self._tick >= 0 else self.estimate
        values: list[float] = target.tolist()
        return values

    def observe(self, age: int, cost: float, signals: Mapping[str, float]) -> None:
        if self._tick is not None and (tick := self._tick - age) >= 0:
            self._sums[tick] += cost
            self._counts[tick] += 1

    def explore(self) -> None:
        raise NotImplementedError("only `auto` can explore: the paper's rules follow one slope")

    def memory(self) -> dict[str, float]:
        memory = {} if self._period_is_given else {"period": float(self.findings.period)}
        return memory | ({"step": self._step_finder.step} if self._step_finder else {})

    def recall(self, memory: Mapping[str, float], home: Vector) -> None:
        period = min(int(memory.get("period", 0)), _LONGEST_FOUND_PERIOD)
        if period > self.findings.period and not self._period_is_given:
            self.findings.period = period
            self._dither = self._sample_dither()
        if self._step_finder:
            self._step_finder.step = max(memory.get("step", 0.0), 0.0)

    def _default_period(self, amplitude: Vector) -> int:
        """Long enough to draw the dither smoothly, and for the actuators to follow it."""
        pace = max(self._space.least_dwell, self._space.ticks_to_travel(amplitude))
        return min(max(48, 4 * self._shape.least_ticks * pace), _LONGEST_FOUND_PERIOD)

    def _sample_dither(self) -> Matrix:
        return self.findings.amplitude * self._shape.sample(self.findings.period)

    def _begin_period(self, sent: Vector) -> int:
        """Reset the integrators. The tick returned is negative while the plant is to settle."""
        ticks = len(self._dither)
        self._sent = np.zeros_like(self._dither)
        self._sums, self._counts = np.zeros(ticks), np.zeros(ticks)
        beyond_dither = np.abs(self.estimate - sent) - np.abs(self._dither[-1])
        travel = self._space.ticks_to_travel(np.maximum(beyond_dither, 0))
        return -(max(travel - 1, 0) + self._settle)

    def _jump(self) -> None:
        cost = self._sums / np.where(self._counts > 0, self._counts, np.nan)
        gradient = self._oracle(Period(self._dither, self._sent, cost))
        found = self.findings
        sparse = np.count_nonzero(self._counts) < 2 * self._shape.least_ticks
        if sparse and not self._period_is_given and found.period < _LONGEST_FOUND_PERIOD:
            found.period *= 2
            self._dither, gradient = self._sample_dither(), None
        if gradient is None:
            found.skipped += 1
            return
        slope = gradient.value
        if self._step_finder is not None:
            slope = self._step_finder.scaled(self.estimate, slope)
        room = self._space.feasible
        if self._edge and found.jumps < self._edge.until_jump:
            self._edge = self._edge.narrowed(self._sent, self._counts > 0)
            room = self._edge.room(room, self.estimate, self._dither)
        project = room.project
        state = self._rule.update(self._state, slope.copy(), project)
        point = np.asarray(self._rule.point(state), dtype=float)
        if point.shape != self.estimate.shape or not (np.abs(point) < 1e100).all():
            raise ArithmeticError(f"the optimizer asked for {point}; is its step too large?")
        point = project(point)
        calm = (np.abs(point - self.estimate) < 0.25 * found.amplitude).all()
        # Resting against an edge that will be tried again is no optimum.
        is_free = room is self._space.feasible
        self._calm_jumps = self._calm_jumps + 1 if calm and is_free else 0
        self._state, self.estimate = state, point
        found.jumps += 1
        found.wild += gradient.wild
        found.gradient, found.gradient_error = gradient.value, gradient.error
        found.noise, found.settled = gradient.noise, self._calm_jumps >= 3
        found.flat = gradient.noise == 0 and not gradient.value.any()
