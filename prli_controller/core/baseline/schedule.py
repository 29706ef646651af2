"""When the next block is due."""

from typing import ClassVar

import numpy as np

from prli_controller.core.saving.part import Part, number

# Blocks that could not be made in time are made up for, up to so many.
_MOST_OWED = 2
# After a failure so many blocks are left out, and the second number times more after each further
# one, up to the third.
_FIRST_BAR, _BAR_GROWTH, _LONGEST_BAR = 2, 4, 512


class Schedule(Part):
    """Time is cut into rounds with one block each, at a random place that no weather can know."""

    REBUILT = ("share", "_seed")
    STORED: ClassVar = {"baseline_blocks": int, "baseline_owed": number, "baseline_bar": int}

    def __init__(self, share: float, seed: int) -> None:
        self.share, self._seed = share, seed
        self.baseline_blocks = 0
        self.baseline_owed = 0.0
        """Ticks at the baseline."""
        self.baseline_bar = 0
        """How many blocks the last failure put off, until one succeeds."""

    def pass_tick(self, at_baseline: bool) -> None:
        self.baseline_owed += self.share - at_baseline

    def ticks_until_due(self, stay: int) -> float:
        self.baseline_owed = min(self.baseline_owed, _MOST_OWED * stay)
        place = np.random.default_rng([self._seed, abs(self.baseline_blocks)]).random()
        return (place * stay - self.baseline_owed) / self.share

    def put_off(self, stay: int) -> None:
        self.baseline_bar = min(max(_BAR_GROWTH * self.baseline_bar, _FIRST_BAR), _LONGEST_BAR)
        self.baseline_owed = -float(self.baseline_bar * stay)

    def forgive(self) -> None:
        if self.baseline_bar:
            self.baseline_bar, self.baseline_owed = 0, max(self.baseline_owed, 0.0)
