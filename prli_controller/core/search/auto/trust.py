"""The trust region: how long a step may be, judged by how the last one turned out."""

import math
from enum import Enum, auto

import numpy as np

from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.auto.step import Step


class Outcome(Enum):
    UNCLEAR = auto()
    PAID = auto()
    WORSE = auto()


class TrustRegion:
    def __init__(self, inputs: int, amplitude: float) -> None:
        self.radius = min(0.265 * math.pow(inputs, 0.4), 10 * amplitude * math.sqrt(inputs))
        self._longest = 0.5 * math.sqrt(inputs)

    def review(self, step: Step, fit: Fit, dwell: int) -> Outcome:
        """Compare what the step gained, by the new fit, with what it promised."""
        gained, noise = fit.rise_to(step.origin), fit.belief.noise
        row_noise = noise / math.sqrt(dwell)
        length = float(np.linalg.norm(fit.center - step.origin))
        # Short steps say nothing in favour of a much longer one.
        self.radius = min(self.radius, max(4 * length, 0.1))
        if step.gain > 2 * row_noise or gained < -3 * noise:
            if gained < -3 * row_noise:
                self.radius = length / 2
                return Outcome.WORSE
            if gained < 0.2 * step.gain:
                self.radius = max(0.7 * length, self.radius / 3)
            elif gained > 0.6 * step.gain:
                self.radius = max(self.radius, min(1.6 * length, self._longest))
        return Outcome.PAID if gained > 4 * noise else Outcome.UNCLEAR
