"""A continuous culture with Monod growth. Its state is substrate and biomass, in g/L."""

import math

from plant_sims.dynamics import OdePlant
from plant_sims.plant import Input, Signals, Vector

_HOUR = 3600.0
_FASTEST_GROWTH = 0.5  # 1/h
_HALF_SATURATION = 0.5  # g/L
_FEED = 10.0  # g/L
_YIELD = 0.5
# Cells on the vessel's wall, from which a washed-out culture grows back, slowly.
_LEAST_BIOMASS = 1e-6  # g/L


def _growth(substrate: float) -> float:
    return _FASTEST_GROWTH * substrate / (_HALF_SATURATION + substrate)


class Chemostat(OdePlant):
    """A chemostat's output in g/(L·h); the culture washes out not far past the optimum."""

    inputs = (Input("dilution", 0.05, 0.5, 0.15, "1/h"),)
    goal = "maximize"
    interval = 2 * _HOUR
    longest_step = 0.1 * _HOUR
    settling_time = 1000 * _HOUR

    def rates(self, state: Vector, inputs: Vector) -> Vector:
        substrate, biomass = state
        (dilution,) = inputs
        growth = _growth(substrate)
        return (
            (dilution * (_FEED - substrate) - growth * biomass / _YIELD) / _HOUR,
            (growth - dilution) * biomass / _HOUR,
        )

    def advance(self, inputs: Vector, t: float, dt: float) -> None:
        super().advance(inputs, t, dt)
        self.state[1] = max(self.state[1], _LEAST_BIOMASS)

    def steady_state(self, inputs: Vector) -> list[float]:
        (dilution,) = inputs
        if dilution >= _growth(_FEED):
            return [_FEED, 0.0]
        substrate = _HALF_SATURATION * dilution / (_FASTEST_GROWTH - dilution)
        return [substrate, _YIELD * (_FEED - substrate)]

    def observe(self, state: Vector, inputs: Vector) -> Signals:
        return {"cost": inputs[0] * state[1], "substrate": state[0], "biomass": state[1]}

    def optimum(self, t: float = 0.0) -> tuple[list[float], float]:
        best = [_FASTEST_GROWTH * (1 - math.sqrt(_HALF_SATURATION / (_HALF_SATURATION + _FEED)))]
        return best, self.steady_cost(best)
