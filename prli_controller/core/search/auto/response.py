"""Whether the cost is known to respond to the inputs, and how to look for a response."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from prli_controller.core.arrays import Vector

# Log odds that justify a trial step, and that put the response beyond doubt.
_WORTH_A_TRIAL, _BEYOND_DOUBT = 1.2, 10.0
_PERIODS_TO_RETREAT, _PERIODS_TO_FLAT = 6, 14
_NARROWEST, _WIDEST = 0.015, 0.15


class Verdict(Enum):
    RESPONDS = auto()
    ASK_AGAIN = auto()
    """One more reading at the point may settle it."""
    SILENT = auto()


@dataclass
class Response:
    anchor: Vector
    """The last point that proved itself. The search stays there while no response is seen."""
    refuge: Vector
    """The start, or the last optimum: where to go if the silence lasts."""
    confirmed: bool = False
    passed_trial: bool = False
    second_looks: int = 0
    silent_periods: int = 0
    silent_ticks: int = 0
    stirs: bool = False
    """The cost moves far more than noise would, though not in a way that fits."""
    _least_spread: float = math.inf
    _new_starts: int = 0

    @property
    def flat(self) -> bool:
        return self.silent_periods > _PERIODS_TO_FLAT

    def weigh(self, evidence: float, may_ask_again: bool) -> Verdict:
        """`evidence` is log odds. Each try could pass by luck, so the bar rises with them."""
        bar = _WORTH_A_TRIAL + 0.5 * self.second_looks + 0.8 * min(self.silent_periods, 7)
        if self.passed_trial and evidence > 0:
            evidence += 3
        if evidence > max(bar, _BEYOND_DOUBT):
            self.confirmed, self.silent_periods, self.silent_ticks = True, 0, 0
        if evidence > bar:
            return Verdict.RESPONDS
        if may_ask_again and not self.silent_periods and self.second_looks < 2:
            self.second_looks += 1
            if evidence > -0.7:
                return Verdict.ASK_AGAIN
        return Verdict.SILENT

    def note_silence(self, ticks: int, spread: float, noise: float | None) -> None:
        self.confirmed = self.passed_trial = False
        self.silent_periods += 1
        if self.silent_periods > _PERIODS_TO_RETREAT:
            self.anchor = self.refuge
        self._least_spread = min(self._least_spread, spread or math.inf)
        above_noise = noise is not None and self.silent_periods > 1 and spread > 12 * noise
        self.stirs = above_noise or spread > 5 * self._least_spread
        self.silent_ticks += ticks * (2 if self.stirs else 1)

    def next_amplitude(self, amplitude: float) -> float:
        """A quiet plant needs a wider dither. One that stirs is easier to read with a narrower."""
        if self.stirs:
            return max(amplitude / 1.4, min(amplitude, _NARROWEST))
        return min(1.6 * amplitude, _WIDEST)

    def search_anew(self, first_amplitude: float) -> float:
        """Slowness did not help. Returns another amplitude to begin again with, at speed."""
        self._new_starts += 1
        self.silent_ticks, self._least_spread = 0, math.inf
        return first_amplitude * (1, 0.3, 2.5)[self._new_starts % 3]
