"""Runs the periods, tick by tick: dither, integrate, jump, reset."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.alarm import Alarm
from prli_controller.core.search.auto.dynamics import Dynamics
from prli_controller.core.search.auto.navigator import Navigator
from prli_controller.core.search.auto.probe import Hold, Prober, Tuning
from prli_controller.core.search.auto.reach import amplitudes_of
from prli_controller.core.search.seeker import Findings, Space


class AutoSeeker:
    def __init__(self, space: Space, start: Vector, tuning: Tuning, seed: int) -> None:
        self._space, self._tuning = space, tuning
        self._prober = Prober(space, tuning, seed)
        self._navigator = Navigator(space, start, tuning)
        self._plan: deque[Hold] = deque()
        self._hold = Hold([], 0, listen=False)
        self._ticks_left = 0
        self._heard = False
        self._began: int | None = None
        """The tick at which the period began, if one is under way."""

    @property
    def estimate(self) -> Vector:
        return self._navigator.accepted_point

    @property
    def findings(self) -> Findings:
        return self._navigator.findings

    def restart(self, point: Vector | None = None) -> None:
        self._navigator.interrupt(point)
        self._plan.clear()
        self._ticks_left, self._began = 0, None

    def next_target(self, sent: Sequence[float]) -> Sequence[float]:
        navigator = self._navigator
        navigator.record.end_tick(sent)
        if self._tuning.period is None and self._began is not None:
            if navigator.alarm.rung:
                self._plan.clear()
                self._ticks_left = 0
            elif not self._ticks_left and self._hold.listen and not self._heard:
                return self._hold.target  # Readings are slow or lost: wait for one.
        if not self._ticks_left:
            if not self._plan:
                if self._began is not None:
                    navigator.jump(navigator.record.now - self._began)
                self._begin_period(np.array(sent))
            self._hold = self._plan.popleft()
            self._ticks_left, self._heard = self._hold.ticks, False
            if not self._hold.continues:
                navigator.record.begin_hold(self._hold.listen)
        self._ticks_left -= 1
        return self._hold.target

    def retreat(self, readable: Vector, unreadable: Vector) -> None:
        self.restart(readable)
        self._navigator.keep_within(
            float(np.linalg.norm((unreadable - readable) / self._space.span))
        )

    def observe(self, age: int, cost: float, signals: Mapping[str, float]) -> None:
        navigator = self._navigator
        navigator.record.hear(age, cost)
        self._heard = True
        if age > navigator.pace.lateness:
            navigator.pace.lateness = age
        if self._began is not None:
            tick = navigator.record.now - age
            navigator.alarm.hear(tick, cost, at_point=self._hold.at_point and not age)

    def memory(self) -> dict[str, float]:
        identifier, curvature = self._navigator.identifier, self._navigator.curvature
        memory = {name: float(value) for name, value in identifier.dynamics._asdict().items()}
        if identifier.belief and curvature is not None and self._navigator.calm_jumps:
            bends = curvature.diagonal() / self._space.span**2
            memory |= {f"curvature_{index}": float(bend) for index, bend in enumerate(bends)}
            memory["noise"] = identifier.belief.noise
        return memory

    def recall(self, memory: Mapping[str, float]) -> None:
        identifier, span = self._navigator.identifier, self._space.span
        lag, dead_time = (max(memory.get(name, 0.0), 0.0) for name in ("lag", "dead_time"))
        identifier.dynamics = Dynamics(lag, dead_time, bool(lag and memory.get("on_cost")))
        bends = np.array([memory.get(f"curvature_{index}", 0.0) for index in range(len(span))])
        if (noise := memory.get("noise", 0.0)) > 0 and (bends > 0).all():
            identifier.recall(curvature := np.diag(bends * span**2), noise)
            self._navigator.look_again(curvature, 5 * noise)

    def _begin_period(self, sent: Vector) -> None:
        navigator, found = self._navigator, self.findings
        point, pace, dynamics = navigator.point, navigator.pace, navigator.identifier.dynamics
        amplitude = amplitudes_of(navigator.reach, self._space)
        timing = pace.timing(dynamics, amplitude, navigator.calm_jumps, found.flat)
        if navigator.asks_again:
            plan = [Hold(point.tolist(), timing.dwell, at_point=True)]
        else:
            # The reading that started the search has already shown the cost at the point.
            lead = self._began is not None or not self._heard or bool(len(navigator.record.rows))
            plan = self._prober.plan(point, navigator.reach, timing, lead, navigator.calm_jumps > 0)
            found.amplitude = self._prober.amplitude
            found.period = self._tuning.period or sum(hold.ticks for hold in plan)
        if self._tuning.period is None:
            self._plan.extend(pace.with_transits(plan, sent, dynamics))
        else:
            self._plan.extend(plan)
            navigator.alarm = Alarm()
        self._began = navigator.record.now
        if not navigator.calm_jumps:
            travel = max(self._space.ticks_to_travel(point - sent) - 1, 0) + self._tuning.settle
            navigator.alarm.quiet_until = (
                self._began + travel + dynamics.dead_time + 2 * dynamics.lag
            )
        pace.lateness = 0
