"""Sets the period: how long each point of the dither is held."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.dynamics import Dynamics
from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.auto.probe import Hold, Timing
from prli_controller.core.search.seeker import Space

_LONGEST_SEARCH_DWELL = 64
_SHORTEST_SETTLED_PERIOD, _LONGEST_PERIOD = 12, 600


class Pace:
    """Holds are short while steps pay, and long while only noise is left to average."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._points = len(space.span) + 2
        self._wanted = 1.0
        self._least = 1
        self._patience = 0.0
        self.dwell = 1
        self.lateness = 0
        """The most ticks by which a reading has trailed its set-point in this period."""

    @property
    def is_at_its_slowest(self) -> bool:
        return self.dwell >= 0.75 * _LONGEST_SEARCH_DWELL

    def hurry(self) -> None:
        self._wanted = 1.0

    def search(self, silent_ticks: int) -> None:
        """No response has been seen for this long: the plant may be slow."""
        self._wanted = min(silent_ticks / (2.4 * self._points), _LONGEST_SEARCH_DWELL)

    def follow(self, fit: Fit, amplitude: float, calm_jumps: int, calm_now: bool) -> None:
        for_level, for_slope = fit.belief.steady_ticks(amplitude)
        # The longer nothing has changed, the longer a period may take to notice that it has.
        period = min(220 + 10 * max(calm_jumps - 20, 0), _LONGEST_PERIOD)
        for_news = max(period / self._points, 12 * self._least)
        longest = min(for_level, for_slope / (2 * self._points), for_news)
        # Fast probes would see only the part that bypasses the lag, which can point the wrong way.
        patient = 3 * fit.dynamics.lag + fit.dynamics.dead_time if fit.bypassed else 0.0
        self._patience = max(min(patient, 3 * max(self.dwell, 2)), 0.95 * self._patience)
        if not calm_jumps:
            self._wanted /= 1.5
        elif calm_now:
            self._wanted = max(self._wanted, self._least) * 1.25
        self._wanted = max(min(self._wanted, max(longest, self.dwell / 1.5)), 1.0)

    def timing(self, dynamics: Dynamics, amplitude: Vector, calm_jumps: int, flat: bool) -> Timing:
        wait = dynamics.dead_time + self.lateness
        for_plant = 0.38 * dynamics.lag + wait / self._points
        for_actuators = self._space.ticks_to_travel(amplitude / 3)
        self._least = max(
            self._space.least_dwell, round(max(for_plant, self._patience)), for_actuators
        )
        self.dwell = max(self._least, round(self._wanted))
        rest = 0
        if flat:
            rest = 4 * self._points * self.dwell
        elif not calm_jumps:  # Let the last probes arrive before a jump that matters.
            rest = round(0.5 * wait + 0.25 * dynamics.lag)
        # A jump costs far more than a tick, so once settled a short dither runs several times.
        cycles = (
            math.ceil(_SHORTEST_SETTLED_PERIOD / (self._points * self.dwell))
            if calm_jumps > 5
            else 1
        )
        return Timing(self.dwell, self._least, rest, cycles)

    def with_transits(
        self, plan: Iterable[Hold], sent: Vector, dynamics: Dynamics
    ) -> Iterator[Hold]:
        """Do not listen while actuators travel, nor, in a long hold, while the plant settles."""
        space = self._space
        settling = math.ceil(3 * dynamics.lag + dynamics.dead_time)
        paced = np.isfinite(space.stride).any()
        for hold in plan:
            deaf = min(settling, hold.ticks // 3) if hold.ticks > 1.5 * settling else 0
            if paced:
                target = np.clip(hold.target, space.dither_room.lower, space.dither_room.upper)
                travel, sent = space.ticks_to_travel(target - sent) - 1, target
                if travel > 0:
                    yield Hold(hold.target, travel, listen=False)
            if deaf:
                yield Hold(hold.target, deaf, listen=False)
            yield hold._replace(ticks=hold.ticks - deaf) if deaf else hold
