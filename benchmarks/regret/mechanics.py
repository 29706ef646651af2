"""What lies between a set-point and the cost. Arrays may hold one run's inputs, or many runs'."""

import math
from collections import deque

import numpy as np

from benchmarks.regret.landscape import Array
from benchmarks.regret.scenarios import Scenario


def pace_of(lag: float) -> float:
    """The share of the remaining way that a first-order lag covers in a sample."""
    return -math.expm1(-1 / lag) if lag else 1.0


class Actuator:
    """Where a set-point puts each input: within its limits and rate, on its grid, less its play."""

    def __init__(self, scenario: Scenario, start: Array) -> None:
        self._scenario = scenario
        self._driven = self._position = start

    def move(self, wanted: Array) -> Array:
        scenario = self._scenario
        position = np.minimum(np.maximum(wanted, 0.0), 1.0)
        if scenario.max_rate:
            position = self._driven = _within(position, self._driven, scenario.max_rate)
        if scenario.levels:
            position = np.rint(position * scenario.levels) / scenario.levels
        if scenario.play:
            position = self._position = _within(self._position, position, scenario.play / 2)
        return position


def _within(value: Array, centre: Array, reach: float) -> Array:
    return np.asarray(np.minimum(np.maximum(value, centre - reach), centre + reach))


class Response:
    """What the plant feels of the actuators' positions: dead time, then lags, then a resonance."""

    def __init__(self, scenario: Scenario, start: Array) -> None:
        n = scenario.inputs
        lag_shares = delay_shares = np.ones(n)
        if scenario.unlike:
            random = np.random.default_rng([scenario.layout, 2])
            lag_shares, delay_shares = (random.permutation(np.linspace(1, 0, n)) for _ in range(2))
        self._delays = np.rint(scenario.dead_time * delay_shares).astype(int).tolist()
        self._unlike_delays = len(set(self._delays)) > 1
        self._past = deque([start] * (scenario.dead_time + 1), maxlen=scenario.dead_time + 1)
        self._paces = np.array([pace_of(scenario.input_lag * share) for share in lag_shares])
        self._lagged = [start] * scenario.lags_in_chain if scenario.input_lag else []
        self._swing = _swing_of(scenario) if scenario.resonance else None
        self._place, self._speed = start, np.zeros_like(start)

    def follow(self, position: Array) -> Array:
        self._past.append(position)
        felt = self._past[0]
        if self._unlike_delays:
            felt = np.empty_like(position)
            for k, delay in enumerate(self._delays):
                felt[..., k] = self._past[-1 - delay][..., k]
        for k, lagged in enumerate(self._lagged):
            felt = self._lagged[k] = lagged + self._paces * (felt - lagged)
        if self._swing:
            (a, b), (c, d) = self._swing
            away, speed = self._place - felt, self._speed
            felt = self._place = felt + a * away + b * speed
            self._speed = c * away + d * speed
        return felt


def _swing_of(scenario: Scenario) -> list[list[float]]:
    """The exact map, over one sample, of an underdamped oscillator's displacement and speed."""
    natural = math.tau / scenario.resonance
    decay, ringing = scenario.damping * natural, natural * math.sqrt(1 - scenario.damping**2)
    cos, sin = (math.exp(-decay) * part(ringing) for part in (math.cos, math.sin))
    sin /= ringing
    return [[cos + decay * sin, sin], [-(natural**2) * sin, cos - decay * sin]]
