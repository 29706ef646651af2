"""First-order recurrences on whole arrays: the one loop behind every filter of the model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from prli_controller.core.arrays import Matrix, Vector

# A term that is kept by less than this changes no fit.
_NEGLIGIBLE = 1e-9
# So many rows are solved together as one triangular matrix.
_BLOCK = 16


def accumulate(keep: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
    """y[k] = keep[k]·y[k − 1] + added[k] along the first axis, in log₂ k passes, in place."""
    keep, reach = keep.copy(), 1
    while reach < len(added) and np.abs(keep[reach:]).max() > _NEGLIGIBLE:
        added[reach:] += keep[reach:] * added[:-reach]
        keep[reach:] *= keep[:-reach]
        reach *= 2
    return added


class Recurrence:
    """The same for one `keep` and many columns, as products of small matrices."""

    def __init__(self, keep: Vector) -> None:
        self._length, blocks = len(keep), -(-len(keep) // _BLOCK)
        kept = np.zeros((blocks, _BLOCK))
        kept.flat[: len(keep)] = keep
        self._within = _shares_left(kept)
        self._across = np.zeros((blocks, blocks))
        """What each block's first row gets of what each earlier block ends with by itself."""
        self._across[1:] = kept[1:, :1] * _shares_left(kept[:, 0] * self._within[:, -1, 0])[:-1]

    def forward(self, added: Matrix, gain: Matrix) -> Matrix:
        """y[k] = keep[k]·y[k − 1] + gain[k − 1]·added[k − 1]."""
        blocks = self._in_blocks(added[:-1], gain[:-1], first=1)
        blocks[:, 0] += self._across @ (self._within[:, -1:] @ blocks)[:, 0]
        return self._in_rows(self._within @ blocks)

    def backward(self, added: Matrix, gain: Matrix, squared: bool = False) -> Matrix:
        """y[k] = keep[k + 1]·y[k + 1] + gain[k]·added[k]; or with each `keep` squared."""
        within, across = self._within.swapaxes(1, 2), self._across.T
        if squared:
            within, across = within**2, across**2
        blocks = self._in_blocks(added, gain, first=0)
        blocks[:, -1] += across @ (within[:, :1] @ blocks)[:, 0]
        return self._in_rows(within @ blocks)

    def _in_blocks(self, added: Matrix, gain: Matrix, first: int) -> Matrix:
        rows = np.zeros((len(self._within) * _BLOCK, added.shape[1]))
        np.multiply(added, gain, out=rows[first : self._length])
        return rows.reshape(len(self._within), _BLOCK, added.shape[1])

    def _in_rows(self, blocks: Matrix) -> Matrix:
        return blocks.reshape(len(blocks) * _BLOCK, blocks.shape[2])[: self._length]


def _shares_left(keep: Matrix) -> Matrix:
    """Along the last axis: at [i, j], how much of what was added at j is left at i."""
    steps = np.arange(keep.shape[-1])
    later = steps[:, None] - steps
    left = np.where(later > 0, keep[..., None], 1.0).cumprod(axis=-2)
    # Numbers near the smallest that a float can hold make arithmetic many times slower.
    return np.where((later >= 0) & (left > _NEGLIGIBLE**4), left, 0.0)
