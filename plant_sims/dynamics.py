"""The two kinds of dynamics that the shipped plants have. Both are stable for any step."""

import math
from abc import abstractmethod

from plant_sims.plant import Plant, Signals, Vector


class ServoPlant(Plant):
    """A static response to actuators that each follow their input with a first-order lag."""

    def __init__(self, time_constants: Vector) -> None:
        self._time_constants = time_constants
        self._instant = not any(time_constants)
        self._positions = [i.start for i in self.inputs]

    @abstractmethod
    def respond(self, positions: Vector, t: float) -> Signals:
        """The signals with the actuators at `positions`."""

    def advance(self, inputs: Vector, t: float, dt: float) -> None:
        if not self._instant:
            self._positions = [
                u + (x - u) * math.exp(-dt / tau)
                for u, x, tau in zip(inputs, self._positions, self._time_constants, strict=True)
            ]

    def measure(self, inputs: Vector, t: float) -> Signals:
        return self.respond(inputs if self._instant else self._positions, t)

    def steady_cost(self, inputs: Vector, t: float = 0.0) -> float:
        return self.respond(self.saturate(inputs), t)["cost"]


class OdePlant(Plant):
    """Time-invariant differential equations, solved by the classic Runge–Kutta method."""

    #: Seconds; short enough for the fastest mode anywhere within the limits.
    longest_step: float
    #: Seconds after which no transient is left, which bounds the work of one `advance`.
    settling_time: float

    def __init__(self) -> None:
        self.state = self.steady_state([i.start for i in self.inputs])

    @abstractmethod
    def rates(self, state: Vector, inputs: Vector) -> Vector:
        """The state's derivative, a second."""

    @abstractmethod
    def steady_state(self, inputs: Vector) -> list[float]: ...

    @abstractmethod
    def observe(self, state: Vector, inputs: Vector) -> Signals: ...

    def advance(self, inputs: Vector, t: float, dt: float) -> None:
        if dt >= self.settling_time:
            self.state = self.steady_state(inputs)
            return
        steps = math.ceil(dt / self.longest_step)
        for _ in range(steps):
            self.state = self._step(self.state, inputs, dt / steps)

    def _step(self, state: Vector, inputs: Vector, h: float) -> list[float]:
        def rates_ahead(slope: Vector, span: float) -> Vector:
            return self.rates([x + span * k for x, k in zip(state, slope, strict=True)], inputs)

        k1 = self.rates(state, inputs)
        k2 = rates_ahead(k1, h / 2)
        k3 = rates_ahead(k2, h / 2)
        k4 = rates_ahead(k3, h)
        return [
            x + h / 6 * (a + 2 * (b + c) + d)
            for x, a, b, c, d in zip(state, k1, k2, k3, k4, strict=True)
        ]

    def measure(self, inputs: Vector, t: float) -> Signals:
        return self.observe(self.state, inputs)

    def steady_cost(self, inputs: Vector, t: float = 0.0) -> float:
        inputs = self.saturate(inputs)
        return self.observe(self.steady_state(inputs), inputs)["cost"]
