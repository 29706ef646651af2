"""What the paper promises for a cost with an L-Lipschitz gradient and convexity μ."""

import math
from dataclasses import dataclass

import numpy as np

from prli_controller.core.arrays import Matrix, Vector


@dataclass(frozen=True)
class Condition:
    """A sufficient condition `0 < value < bound`."""

    symbol: str
    value: float
    bound: float
    formula: str

    @property
    def holds(self) -> bool:
        return self.value < self.bound


def peak(dither: Matrix) -> float:
    """The paper's M, the largest norm that the dither reaches."""
    return float(np.linalg.norm(dither, axis=1).max())


def oracle_error_bound(dither: Matrix, amplitude: Vector, lipschitz: float) -> float:
    """M³·L·a. With an amplitude for each input, a is the largest squared over the smallest."""
    return float(peak(dither) ** 3 * lipschitz * amplitude.max() ** 2 / amplitude.min())


def step_conditions(step: float, momentum: float, lipschitz: float) -> list[Condition]:
    """For gradient descent when there is no momentum, otherwise for heavy ball."""
    if momentum == 0:
        return [Condition("γ", step, 2 / lipschitz, "2/L")]
    room = math.sqrt(max(4 * step - 2 * step**2 * (2 + lipschitz), 0))
    return [
        Condition("γ", step, 2 / (2 + lipschitz), "2/(2 + L)"),
        Condition("ν", momentum, room, "√(4γ − 2γ²(2 + L))"),
    ]


def final_neighbourhood(step: float, lipschitz: float, convexity: float, error: float) -> float:
    """γ‖e‖/(1 − ρ): how far from the optimum projected descent can end."""
    contraction = max(abs(1 - step * lipschitz), abs(1 - step * convexity))
    return step * error / (1 - contraction) if contraction < 1 else math.inf
