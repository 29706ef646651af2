"""Finds a plant's optimum where it has no closed form, without gradients."""

import math
from collections.abc import Callable, Sequence

_FINEST_STEP = 1e-8
_MOST_SWEEPS = 2000
_GOLDEN = (math.sqrt(5) - 1) / 2


def minimize_on_line(cost: Callable[[float], float], low: float, high: float) -> float:
    """The one minimum between `low` and `high`, by golden sections. It may lie on a kink."""
    finest = _FINEST_STEP * (high - low)
    best = low + _GOLDEN * (high - low)
    least = cost(best)
    # `best` is always nearer to `high`, which may therefore lie on either side.
    while abs(high - low) > finest:
        trial = high - _GOLDEN * (high - low)
        if (value := cost(trial)) < least:
            high, best, least = best, trial, value
        else:
            low, high = high, trial
    return best


def minimize_in_box(
    cost: Callable[[list[float]], float],
    start: Sequence[float],
    limits: Sequence[tuple[float, float]],
) -> list[float]:
    """The local minimum downhill of `start`, by Hooke and Jeeves' pattern search."""

    def clip(point: list[float]) -> list[float]:
        return [min(max(x, low), high) for x, (low, high) in zip(point, limits, strict=True)]

    def sweep(point: list[float], step: float) -> tuple[list[float], float]:
        value = cost(point)
        for axis, (low, high) in enumerate(limits):
            for move in (step, -step):
                trial = point.copy()
                trial[axis] = min(max(point[axis] + move * (high - low), low), high)
                if (trial_value := cost(trial)) < value:
                    point, value = trial, trial_value
                    break
        return point, value

    best = guess = list(start)
    least, step = cost(best), 0.1
    for _ in range(_MOST_SWEEPS):
        point, value = sweep(guess, step)
        moved = max(
            abs(a - b) / (hi - lo) for a, b, (lo, hi) in zip(point, best, limits, strict=True)
        )
        if value < least and moved > step / 2:
            guess = clip([2 * new - old for new, old in zip(point, best, strict=True)])
            best, least = point, value
        elif guess is not best:
            guess = best
        elif (step := step / 2) < _FINEST_STEP:
            break
    return best
