"""Dithers, as tables with a row for each tick of a period and a column for each input.

Each meets the paper's two UPE conditions on its own grid: the rows have mean zero, and the mean
of their outer products is the identity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from prli_controller.core.arrays import Matrix, Vector


def whiten(signal: Matrix) -> Matrix:
    """The dither C^(-1/2)·(ρ − mean ρ) made from any exciting signal ρ."""
    centred = signal - signal.mean(axis=0)
    left, strengths, right = np.linalg.svd(centred, full_matrices=False)
    if len(strengths) < signal.shape[1] or strengths[-1] <= 1e-9 * strengths[0]:
        raise ValueError("the signal does not move the inputs in every direction")
    return np.asarray(np.sqrt(len(signal)) * left @ right)


def _timer(ticks: int) -> Vector:
    return (np.arange(ticks, dtype=float) + 0.5) / ticks


def sines(harmonics: Vector, ticks: int) -> Matrix:
    return np.asarray(np.sqrt(2) * np.sin(2 * np.pi * np.outer(_timer(ticks), harmonics)))


def through_knots(knots: Matrix, ticks: int) -> Matrix:
    """Straight lines between evenly spaced knots, whitened."""
    places = np.linspace(0, 1, len(knots))
    return whiten(np.column_stack([np.interp(_timer(ticks), places, path) for path in knots.T]))


def random_path(inputs: int, ticks: int, seed: int) -> Matrix:
    """A closed path, so that a period ends where the next begins."""
    knots = np.random.default_rng(seed).standard_normal((2 * inputs + 2, inputs))
    return through_knots(np.vstack([knots, knots[:1]]), ticks)


def held_samples(samples: Matrix, ticks: int) -> Matrix:
    """A user's own signal, each sample held for an equal share of the period, whitened."""
    return whiten(samples[(_timer(ticks) * len(samples)).astype(int)])


@cache
def simplex(inputs: int) -> Matrix:
    """The shortest dither there is: the n + 1 corners of a regular simplex."""
    corners = whiten(np.eye(inputs + 1)[:, :inputs])
    corners.flags.writeable = False
    return corners


@dataclass(frozen=True)
class Shape:
    """A dither that can be sampled on any grid of at least `least_ticks`."""

    name: str
    least_ticks: int
    sample: Callable[[int], Matrix]


def make_shape(name: str, inputs: int, points: Matrix | None = None, seed: int = 0) -> Shape:
    if points is not None:
        join = through_knots if name == "knots" else held_samples
        return Shape(name, len(points), lambda ticks: join(points, ticks))
    if name == "random":
        return Shape(name, 2 * inputs + 3, lambda ticks: random_path(inputs, ticks, seed))
    harmonics = np.linspace(1, 2 * inputs - 1 if name == "odd" else inputs, inputs)
    # Harmonics stay orthogonal on a grid only below half its sampling rate.
    return Shape(name, 2 * int(harmonics[-1]) + 1, lambda ticks: sines(harmonics, ticks))
