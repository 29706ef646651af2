"""How far the next dither reaches in each direction."""

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.auto.step import Step, walls
from prli_controller.core.search.seeker import Space

_NARROWEST = 3e-4
# The dither may cost these shares of what the slope's error costs, and of what a step gains.
_SHARE_OF_DOUBT, _SHARE_OF_GAIN = 1.5, 0.03


def size_of(reach: Matrix) -> float:
    """The amplitude, as a root mean square over the inputs."""
    return float(np.sqrt((reach**2).sum() / len(reach)))


def amplitudes_of(reach: Matrix, space: Space) -> Vector:
    """Each input's amplitude, in its own units."""
    return np.asarray(np.sqrt((reach**2).sum(axis=1)) * space.span)


def reach_after(space: Space, fit: Fit, step: Step, least: float, widest: float) -> Matrix:
    """The matrix that shapes the unit dither, so that it costs about as much as ignorance does.

    So it is wide in flat directions and while steps still pay, shrinks as readings pile up, and
    grows when drift makes them stale.
    """
    inputs, stiffness = len(step.move), step.curvature
    normals, room, bends = walls(space, step.origin + step.move)
    for normal, bend in zip(normals[room < 1e-6], bends[room < 1e-6], strict=True):
        # Leaving a wall costs at first order, so probe only enough to know that it still pushes.
        if (push := -step.slope_after @ normal) > 0:
            certainty = push**2 / max(normal @ fit.slope_covariance @ normal, 1e-6 * push**2)
            wall = (normal @ step.curvature @ normal + push) * certainty / 4
            stiffness = stiffness + wall * np.outer(normal, normal) + push * bend * np.eye(inputs)
    values, directions = np.linalg.eigh(stiffness)
    variances = np.abs((directions * (fit.slope_covariance @ directions)).sum(axis=0))
    budget = _SHARE_OF_DOUBT * variances / values + _SHARE_OF_GAIN * step.gain / inputs
    sizes = np.maximum(np.minimum(np.sqrt(budget / values), widest), max(least, _NARROWEST))
    return np.asarray((directions * sizes) @ directions.T)
