"""A scenario's steady cost, with each input scaled to run from 0 to 1."""

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from benchmarks.regret.scenarios import Scenario

Array = NDArray[np.float64]

_PEAK_EXPONENT = 3.0  # the start gets 5% of the peak's height
_SKEW = 1.5
_BOUND_SLOPE = 0.5  # the cost of leaving a bound, by as far as the start is from it


class Landscape:
    """The excess over the best cost: 0 at the optimum and 1 at `start`."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        random = np.random.default_rng(scenario.layout)
        n, bound = scenario.inputs, scenario.on_bound
        centre = random.uniform(0.3, 0.7, n)
        side = random.choice([-1.0, 1.0], n)
        centre[:bound] = side[:bound] < 0
        self.start = self.snap(np.clip(centre + side * random.uniform(0.15, 0.4, n), 0.05, 0.95))
        away = self.start - centre
        axes_of = self._valley_axes if scenario.shape == "valley" else self._bowl_axes
        self._axes = np.pad(
            axes_of(away[: n - scenario.idle], random), ((0, scenario.idle), (0, 0))
        )
        self._slope = np.zeros(n)
        self._slope[:bound] = _BOUND_SLOPE / away[:bound] / max(bound, 1)
        #: The optimum at each sample.
        self.centres: Array = centre + self._movement(random)
        self._floor, self._height = 0.0, 1.0
        if scenario.levels:
            self._floor = self._least_on_grid(centre)
        self._height = float(self.excess(away))
        self._mirror(seed)

    def _mirror(self, seed: int) -> None:
        """Reverse the sense of some inputs; seeds 2k and 2k + 1 are each other's mirror image.

        Without this, a search tunes a peer's fixed dither into a path that ends at the optimum,
        whatever the readings say.
        """
        random = np.random.default_rng([self._scenario.layout, seed // 2, 1])
        self.senses = senses = random.choice([-1.0, 1.0], len(self.start)) * (-1) ** seed
        self.start = self.snap(0.5 + senses * (self.start - 0.5))
        self.centres = 0.5 + senses * (self.centres - 0.5)
        self._axes = senses[:, None] * self._axes
        self._slope = senses * self._slope

    def snap(self, point: Array) -> Array:
        levels = self._scenario.levels
        return np.rint(point * levels) / levels if levels else point

    def excess(self, away: Array) -> Array:
        """For one displacement from the optimum, or a row for each of many."""
        shape = self._scenario.shape
        z = away.dot(self._axes)
        if shape == "valley":
            z[..., 1] = math.sqrt(self._scenario.condition) * (z[..., 1] - z[..., 0] ** 2)
        elif shape == "skewed":
            # Steep on one side and gentle on the other, as a solar module's power is.
            z = z * (1 + np.tanh(_SKEW * z) / 2)
        value: Array = z.dot(z) if z.ndim == 1 else (z * z).sum(axis=1)
        if self._scenario.on_bound:
            value = value + away.dot(self._slope)
        if shape == "peak":
            value = -np.expm1(-_PEAK_EXPONENT * value)
        return (value - self._floor) / self._height

    def _bowl_axes(self, away: Array, random: np.random.Generator) -> Array:
        rotation = np.linalg.qr(random.normal(size=(len(away), len(away)))).Q
        axes = rotation * np.sqrt(np.geomspace(1, self._scenario.condition, len(away)))
        return np.asarray(axes / np.linalg.norm(away @ axes))

    def _valley_axes(self, away: Array, random: np.random.Generator) -> Array:
        """The valley's floor is z1 = z0², and the start is a little way up its side at z0 = 1."""
        spanning = np.column_stack([away, random.normal(size=(len(away), len(away) - 1))])
        axes = np.linalg.qr(spanning).Q
        axes[:, 0] = away / np.linalg.norm(away)
        z1 = 1 - self._scenario.condition**-0.5
        axes[:, :2] = axes[:, :2] @ [[1, z1], [-z1, 1]] / math.hypot(1, z1)
        return np.asarray(axes / (away @ axes[:, 0]))

    def _movement(self, random: np.random.Generator) -> Array:
        scenario = self._scenario
        directions = random.normal(size=(3, scenario.inputs))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        directions[:, : scenario.on_bound] = 0
        turn = np.linspace(0, math.tau, scenario.samples)
        courses = [
            scenario.optimum_drift * np.sin(turn),
            scenario.optimum_drift * (1 - np.cos(turn)) / 2,
            scenario.optimum_step * (turn > math.pi),
        ]
        # No further than keeps the optimum within the limits.
        return np.asarray(np.clip(np.transpose(courses) @ directions, -0.29, 0.29))

    def _least_on_grid(self, centre: Array) -> float:
        scenario = self._scenario
        if scenario.inputs > 4 or scenario.optimum_drift or scenario.optimum_step:
            raise ValueError("a coarse actuator needs a fixed optimum and at most four inputs")
        steps = np.array(list(itertools.product(range(-6, 7), repeat=scenario.inputs)))
        points = np.clip(self.snap(centre) + steps / scenario.levels, 0, 1)
        return float(self.excess(points - centre).min())


landscape_of = lru_cache(maxsize=16)(Landscape)
