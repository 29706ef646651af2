"""Play (backlash): after a reversal, an actuator stands still until the play is taken up."""

import numpy as np

from prli_controller.core.arrays import Matrix, Vector

# A move shorter than this many decimals of the range is rounding.
_DECIMALS = 12
NO_PLAY = np.zeros(1)


def positions(sent: Matrix, play: Matrix, start: Vector) -> Matrix:
    """Where each set-point in turn leaves the actuators. `play` may have a row for each guess."""
    found, half = np.empty((len(sent), *play.shape)), play / 2
    for row, target in enumerate(sent):
        found[row] = start = np.minimum(np.maximum(start, target - half), target + half)
    return found


def set_points(wanted: Matrix, play: Vector, start: Vector) -> Matrix:
    """The set-points that take the actuators to each of these positions in turn."""
    sides = np.sign(np.diff(wanted, axis=0, prepend=start[None]).round(_DECIMALS))
    return np.asarray(wanted + sides * play / 2)
