"""A 60-cell module: the single-diode equation, with De Soto's dependence on light and heat."""

import math
from typing import NamedTuple

from plant_sims.dynamics import ServoPlant
from plant_sims.plant import Input, Signals, Vector, checked

_BOLTZMANN = 8.617333262e-5  # eV/K
_REFERENCE_KELVIN = 298.15
_BAND_GAP = 1.121  # eV, at the reference temperature
_CONVERTER_LAG = 0.01  # s
_SWEEP_STEPS = 100
_BYPASS_DROP = 0.5  # V, across the diode that bridges each third of the cells


class Diode(NamedTuple):
    photocurrent: float
    saturation_current: float
    series_resistance: float
    shunt_resistance: float
    thermal_voltage: float

    def current(self, voltage: float) -> float:
        light, dark, series, shunt, thermal = self
        # The residual is concave and falling, so Newton's method cannot overshoot from above.
        current = light
        for _ in range(100):
            junction = voltage + current * series
            diode = dark * math.exp(junction / thermal)
            residual = light - (diode - dark) - junction / shunt - current
            step = residual / (1 + series * (diode / thermal + 1 / shunt))
            current += step
            if abs(step) < 1e-10:
                break
        return current


def diode_at(irradiance: float, celsius: float) -> Diode:
    kelvin = celsius + 273.15
    warming = kelvin - _REFERENCE_KELVIN
    gap = _BAND_GAP * (1 - 0.0002677 * warming)
    activation = math.exp((_BAND_GAP / _REFERENCE_KELVIN - gap / kelvin) / _BOLTZMANN)
    return Diode(
        photocurrent=irradiance / 1000 * (8.9 + 0.004 * warming),
        saturation_current=1e-10 * (kelvin / _REFERENCE_KELVIN) ** 3 * activation,
        series_resistance=0.3,
        shunt_resistance=300 * 1000 / irradiance,
        thermal_voltage=1.5 * kelvin / _REFERENCE_KELVIN,
    )


def shaded_current(lit: Diode, shaded: Diode, voltage: float) -> float:
    """Two lit thirds in series with a shaded one. Each `Diode` describes a whole module."""
    # Bisect on the shaded third's voltage. Where it cannot keep up, its bypass diode conducts.
    low, high = -_BYPASS_DROP, voltage / 3
    for _ in range(40):
        third = (low + high) / 2
        current = lit.current((voltage - third) * 3 / 2)
        low, high = (third, high) if shaded.current(3 * third) > current else (low, third)
    return current


class Solar(ServoPlant):
    """A solar module's power in W under changing light."""

    inputs = (Input("voltage", 10.0, 36.0, 18.0, "V"),)
    goal = "maximize"
    interval = 0.05

    def __init__(
        self, irradiance: float = 800.0, variation: float = 0.25, shade: float = 0.0
    ) -> None:
        super().__init__([_CONVERTER_LAG])
        self._mean_irradiance = checked("irradiance", irradiance, 10, 1500)
        self._variation = checked("variation", variation, 0, 0.9)
        self._shade = checked("shade", shade, 0, 0.95)

    def respond(self, positions: Vector, t: float) -> Signals:
        haze, clouds = math.sin(math.tau * t / 600), math.sin(math.tau * t / 47)
        irradiance = self._mean_irradiance * (1 + self._variation * (0.8 * haze + 0.2 * clouds))
        # The module's mass keeps its temperature from following the clouds.
        celsius = 20 + 0.03 * self._mean_irradiance * (1 + self._variation * 0.8 * haze)
        lit = diode_at(irradiance, celsius)
        if self._shade:
            shaded = diode_at(irradiance * (1 - self._shade), celsius)
            current = shaded_current(lit, shaded, positions[0])
        else:
            current = lit.current(positions[0])
        # The converter cannot drive current into the module.
        current = max(0.0, current)
        return {
            "cost": positions[0] * current,
            "current": current,
            "irradiance": irradiance,
            "temperature": celsius,
        }

    def optimum(self, t: float = 0.0) -> tuple[list[float], float]:
        """Shade splits the peak in two, so the search starts from the best of a sweep."""
        if not self._shade:
            return super().optimum(t)
        (voltage,) = self.inputs
        span = voltage.max - voltage.min
        sweep = ([voltage.min + span * k / _SWEEP_STEPS] for k in range(_SWEEP_STEPS + 1))
        return self._best_downhill_of(max(sweep, key=lambda u: self.steady_cost(u, t)), t)
