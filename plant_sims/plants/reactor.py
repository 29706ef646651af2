"""The Williams–Otto reactor. Its state is the mass fractions of A, B, C, P, E and G."""

import math

from plant_sims.dynamics import OdePlant
from plant_sims.plant import Input, Signals, Vector

FLOW_A = 1.8275  # kg/s
_MASS = 2105.2  # kg


def _rate_constants(celsius: float) -> tuple[float, float, float]:
    """Each multiplied by the mass in the tank, so in kg/s."""
    kelvin = celsius + 273.15
    return (
        _MASS * 1.6599e6 * math.exp(-6666.7 / kelvin),
        _MASS * 7.2117e8 * math.exp(-8333.3 / kelvin),
        _MASS * 2.6745e12 * math.exp(-11111 / kelvin),
    )


def _with_feed(inputs: Vector) -> Vector:
    """A third entry, if there is one, is the feed of A."""
    return (*inputs, FLOW_A)[:3]


class Reactor(OdePlant):
    """The Williams–Otto reactor's profit, with a residence time near five minutes."""

    inputs = (Input("flow_b", 3.0, 7.0, 6.0, "kg/s"), Input("temperature", 70.0, 100.0, 78.0, "°C"))
    goal = "maximize"
    interval = 180.0
    longest_step = 7.5
    settling_time = 10_000.0

    def rates(self, state: Vector, inputs: Vector) -> Vector:
        a, b, c, p, e, g = state
        flow_b, celsius, flow_a = _with_feed(inputs)
        flow = flow_a + flow_b
        k1, k2, k3 = _rate_constants(celsius)
        r1, r2, r3 = k1 * a * b, k2 * b * c, k3 * c * p
        return (
            (flow_a - r1 - flow * a) / _MASS,
            (flow_b - r1 - r2 - flow * b) / _MASS,
            (2 * r1 - 2 * r2 - r3 - flow * c) / _MASS,
            (r2 - r3 / 2 - flow * p) / _MASS,
            (2 * r2 - flow * e) / _MASS,
            (1.5 * r3 - flow * g) / _MASS,
        )

    def steady_state(self, inputs: Vector) -> list[float]:
        flow_b, celsius, flow_a = _with_feed(inputs)
        flow = flow_a + flow_b
        k1, k2, k3 = _rate_constants(celsius)
        # Given B, the balances of A, C and P have closed forms; bisect on the balance of B.
        low, high = 0.0, 1.0
        for _ in range(52):
            b = (low + high) / 2
            a = flow_a / (flow + k1 * b)
            r1, c_removal = k1 * a * b, 2 * k2 * b + flow
            square, linear = k3 * (c_removal / 2 + k2 * b), c_removal * flow - r1 * k3
            c = (math.sqrt(linear**2 + 8 * square * r1 * flow) - linear) / (2 * square)
            r2 = k2 * b * c
            low, high = (b, high) if flow_b > r1 + r2 + flow * b else (low, b)
        p = r2 / (flow + k3 * c / 2)
        return [a, b, c, p, 2 * r2 / flow, 1.5 * k3 * c * p / flow]

    def observe(self, state: Vector, inputs: Vector) -> Signals:
        product, byproduct, waste = state[3:]
        sales = (5554.10 * product + 125.91 * byproduct) * (FLOW_A + inputs[0])
        profit = sales - 370.30 * FLOW_A - 555.42 * inputs[0]
        return {"cost": profit, "product": product, "byproduct": byproduct, "waste": waste}
