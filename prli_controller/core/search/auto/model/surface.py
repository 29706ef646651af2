"""The shape of a signal over the inputs, as columns of a regression."""

from functools import cache

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.belief import Effect

# With many inputs, only the pairs of directions that the record has moved along most get a column.
_MOST_TWISTS = 105
# The remainder is drawn through so many of the rows, most of them far from the point.
_LANDMARKS = 14
_EFFECTS = np.array(
    [Effect.SLOPE, Effect.BOWL, Effect.STRETCH, Effect.TWIST, Effect.RESCALE, Effect.REMAINDER]
)
_pairs = cache(np.triu_indices)


class Surface:
    """The columns that describe the signal against the inputs, at any offsets from the centre."""

    def __init__(self, offsets: Matrix, remembered: Matrix) -> None:
        self._remembered = remembered
        inputs = offsets.shape[1]
        spreads, self._axes = np.linalg.eigh(offsets.T @ offsets)
        left, right = _pairs(inputs)
        chosen = np.argsort(-spreads[left] * spreads[right])[:_MOST_TWISTS]
        self._left, self._right = left[chosen], right[chosen]
        self._twist_scale = np.where(self._left == self._right, 0.5, 0.5**0.5)
        far_first = np.argsort(-(offsets**2).sum(axis=1))
        ranks = {round(len(offsets) ** (k / (_LANDMARKS - 1))) - 1 for k in range(_LANDMARKS)}
        self._landmarks = offsets[far_first[sorted(ranks)]]
        self._landmark_lengths = (self._landmarks**2).sum(axis=1)
        strengths, mixes = np.linalg.eigh(self._likeness(self._landmarks))
        strong = strengths > 1e-4 * strengths[-1]
        self._unmix = mixes[:, strong] / np.sqrt(strengths[strong])
        self.effects = _EFFECTS.repeat([inputs, 1, inputs, len(chosen), 1, strong.sum()])
        self._twists = slice(2 * inputs + 1, 2 * inputs + 1 + len(chosen))
        self.bent = slice(inputs, 2 * inputs + 2 + len(chosen))
        """The columns of the curvature."""

    def at(self, offsets: Matrix) -> Matrix:
        halves, turned = offsets**2 / 2, offsets @ self._axes
        bowl = halves.sum(axis=1, keepdims=True)
        twists = turned[:, self._left] * self._twist_scale
        twists *= turned[:, self._right]
        remainder = self._likeness(offsets) @ self._unmix * (2 * bowl) ** 1.5
        remembered = ((offsets @ self._remembered) * offsets).sum(axis=1, keepdims=True) / 2
        return np.concatenate([offsets, bowl, halves, twists, remembered, remainder], axis=1)

    def left_out(self, columns: Matrix) -> Matrix:
        """The variance of the twist and of the remainder that these columns cannot express."""
        bowl = columns[:, self.bent.start]
        twists = (columns[:, self._twists] ** 2).sum(axis=1)
        remainder = (columns[:, self.bent.stop :] ** 2).sum(axis=1)
        return np.maximum([(1 - 1e-9) * bowl**2 - twists, 8 * bowl**3 - remainder], 0)

    def curvature(self, weights: Vector) -> Matrix:
        inputs = len(self._axes)
        bowl, stretch = weights[inputs], weights[inputs + 1 : self._twists.start]
        twists, scale = weights[self._twists], weights[self._twists.stop]
        turned = np.zeros((inputs, inputs))
        turned[self._left, self._right] = twists * self._twist_scale
        twisted = self._axes @ (turned + turned.T) @ self._axes.T
        return np.asarray(np.diag(bowl + stretch) + twisted + scale * self._remembered)

    def _likeness(self, offsets: Matrix) -> Matrix:
        """The remainder is alike only at offsets that are alike in direction and length."""
        lengths = (offsets**2).sum(axis=1)[:, None] + self._landmark_lengths
        return np.asarray(np.exp(3 * offsets @ self._landmarks.T / (lengths + 1e-30) - 1.5))
