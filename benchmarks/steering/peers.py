"""What an engineer would use in the product's place. None is tuned for a scenario."""

import itertools
from functools import cache

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from benchmarks.regret.landscape import Array
from benchmarks.steering.rig import Rig

_FIRST_RADIUS, _LAST_RADIUS = 0.1, 1e-3
_SCAN_POINTS = 20
_CLIMB_STEP = 0.01


def _at(rig: Rig, shares: Array) -> Array:
    return np.clip(rig.low + (rig.high - rig.low) * shares, rig.low, rig.high)


def cobyla(rig: Rig, settle: int = 0, average: int = 1) -> None:
    """SciPy's COBYLA, given the measured limits. It holds its answer once it has converged."""
    sign = -1 if rig.maximize else 1

    @cache
    def visit(shares: tuple[float, ...]) -> tuple[float, list[float]]:
        """The cost, and the room left under each limit as a share of that limit."""
        point = _at(rig, np.array(shares))
        readings = [rig.sample(point) for _ in range(settle + average)][settle:]
        mean = {name: sum(each[name] for each in readings) / average for name in readings[0]}
        room = [
            side * (1 - mean[signal["name"]] / signal[key])
            for signal in rig.signals
            for key, side in (("keep_below", 1), ("keep_above", -1))
            if key in signal
        ]
        return sign * mean["cost"], room

    result = minimize(
        lambda shares: visit(tuple(shares))[0],
        (rig.start - rig.low) / (rig.high - rig.low),
        method="COBYLA",
        bounds=[(0, 1)] * len(rig.start),
        constraints={"type": "ineq", "fun": lambda shares: visit(tuple(shares))[1]},
        tol=_LAST_RADIUS,
        options={"rhobeg": _FIRST_RADIUS},
    )
    while True:
        rig.sample(_at(rig, result.x))


def scan_and_climb(rig: Rig) -> None:
    """One scan of 20 evenly spread points, then perturb and observe on each input in turn."""
    n, sign = len(rig.start), 1 if rig.maximize else -1

    def height(shares: Array) -> float:
        return sign * rig.sample(_at(rig, shares))["cost"]

    points = qmc.Halton(n, scramble=False).random(_SCAN_POINTS + 1)[1:]
    points[:, 0] = (points[:, 0].argsort().argsort() + 0.5) / _SCAN_POINTS
    point = max(points, key=height)
    steps, before = _CLIMB_STEP * np.eye(n), height(point)
    for step in itertools.cycle(steps):
        point = np.clip(point + step, 0, 1)
        if (now := height(point)) < before:
            step *= -1
        before = now
