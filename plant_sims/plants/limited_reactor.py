"""The Williams–Otto reactor in its published form with limits, and a feed of A that may vary."""

import math

from plant_sims.plant import Input, Signals, Vector, checked
from plant_sims.plants.reactor import FLOW_A, Reactor
from plant_sims.search import minimize_on_line

#: The most of A and of G that may leave the tank, as mass fractions.
LIMITS = {"unreacted": 0.12, "waste": 0.08}
_FEED_PERIODS = (12 * 3600.0, 4.7 * 3600.0)  # s
# Seconds for which the feed counts as steady.
_FEED_STEP = 30.0
# Ten of the longest residence times, in seconds. A longer wait is worked out only for its end.
_FORGETTING_TIME = 3600.0
# Profit lost for a whole mass fraction beyond a limit; far more than going there could earn.
_FINE = 1e5


class LimitedReactor(Reactor):
    """The reactor's profit, best where unreacted is at its limit of 0.12 and waste at 0.08."""

    inputs = (Input("flow_b", 4.0, 7.0, 6.9, "kg/s"), Input("temperature", 70.0, 100.0, 83.0, "°C"))

    def __init__(self, variation: float = 0.0) -> None:
        super().__init__()
        self._variation = checked("variation", variation, 0, 0.2)

    def _fed(self, inputs: Vector, t: float) -> list[float]:
        slow, quick = (math.sin(math.tau * t / period) for period in _FEED_PERIODS)
        return [*inputs, FLOW_A * (1 + self._variation * (0.7 * slow + 0.3 * quick))]

    def advance(self, inputs: Vector, t: float, dt: float) -> None:
        if dt > _FORGETTING_TIME:
            t, dt = t + dt - _FORGETTING_TIME, _FORGETTING_TIME
            self.state = self.steady_state(self._fed(inputs, t))
        steps = math.ceil(dt / _FEED_STEP)
        for step in range(steps):
            begin = t + dt * step / steps
            super().advance(self._fed(inputs, begin + dt / steps / 2), begin, dt / steps)

    def observe(self, state: Vector, inputs: Vector) -> Signals:
        flow_b, _, flow_a = inputs
        unreacted, _, _, product, byproduct, waste = state
        sales = (1043.38 * product + 20.92 * byproduct) * (flow_a + flow_b)
        profit = sales - 79.23 * flow_a - 118.34 * flow_b
        return {"cost": profit, "unreacted": unreacted, "waste": waste, "flow_a": flow_a}

    def measure(self, inputs: Vector, t: float) -> Signals:
        return self.observe(self.state, self._fed(inputs, t))

    def steady_signals(self, inputs: Vector, t: float = 0.0) -> Signals:
        fed = self._fed(self.saturate(inputs), t)
        return self.observe(self.steady_state(fed), fed)

    def steady_cost(self, inputs: Vector, t: float = 0.0) -> float:
        return self.steady_signals(inputs, t)["cost"]

    def optimum(self, t: float = 0.0) -> tuple[list[float], float]:
        """The best within `LIMITS`. One input is searched inside the other, to follow a limit."""
        flow, heat = self.inputs

        def loss(inputs: Vector) -> float:
            signals = self.steady_signals(inputs, t)
            beyond = sum(max(signals[name] - most, 0) for name, most in LIMITS.items())
            return _FINE * beyond - signals["cost"]

        def with_best_heat(feed: float) -> list[float]:
            return [feed, minimize_on_line(lambda u: loss([feed, u]), heat.min, heat.max)]

        feed = minimize_on_line(lambda u: loss(with_best_heat(u)), flow.min, flow.max)
        best = with_best_heat(feed)
        return best, self.steady_cost(best, t)
