"""How large each term is taken to be: what one fit hands to the next."""

from dataclasses import dataclass, replace

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.record import Record
from prli_controller.core.search.auto.terms import Term

# A slope suggests the curvature that would put each input's optimum this far away.
_USUAL_DISTANCE = 0.28

# Before the data speak, a term's variance is a share of something that the plant sets, so that
# no unit matters. The leeway is one standard deviation of that variance's logarithm.
_STEEPNESS, _PER_INPUT, _UNKNOWN, _UNKNOWN_PER_INPUT, _NOISE = range(5)
_EXPECTED = {
    # term: (share, of the square of, leeway)
    Term.SLOPE: (0.04, _STEEPNESS, 1.75),
    Term.BOWL: (1.0, _UNKNOWN, 1.5),
    Term.STRETCH: (0.15, _UNKNOWN, 2),
    Term.TWIST: (0.3, _UNKNOWN_PER_INPUT, 2),
    Term.REMAINDER: (1.0, _PER_INPUT, 3.7),
    Term.NOISE: (1.6e-7, _STEEPNESS, 5),
    Term.LEVEL_RAMP: (1e-3, _NOISE, 6),
    Term.LEVEL_DRIFT: (1e-8, _NOISE, 6),
    Term.LEVEL_WALK: (1e-4, _NOISE, 4),
    Term.SLOPE_DRIFT: (5e-14, _STEEPNESS, 6),
    Term.SLOPE_WALK: (1e-10, _STEEPNESS, 4),
    Term.FEEDTHROUGH: (1e-4, _STEEPNESS, 4),
    Term.TRANSIENT: (1e-6, _STEEPNESS, 4),
}
_SHARES, _BASES, LEEWAY = map(np.array, zip(*(_EXPECTED[term] for term in Term), strict=True))


@dataclass(frozen=True)
class Belief:
    variances: Vector
    steepness: float
    """The size of curvature that the slope and curvature seen so far suggest."""
    curvature: Matrix
    """As rows that are now forgotten showed it. Only departures from it are fitted."""
    usual_drift: float = 0.0
    """The slope's drift as it has been of late. It is slow to be forgotten."""

    @classmethod
    def expected(cls, steepness: float, curvature: Matrix, noise: float) -> "Belief":
        variances = _expected_variances(steepness, curvature, noise)
        variances[Term.NOISE] = noise**2
        return cls(variances, steepness, curvature)

    @classmethod
    def first(cls, record: Record, bypassed: bool = False) -> "Belief":
        """Take most of the rows' scatter for a slope, and a tenth of it for noise."""
        costs, inputs = record.rows.cost, record.inputs.shape[1]
        spread = 1.25 * float(np.abs(costs - np.median(costs)).mean())
        moved = max(float(record.inputs.std(axis=0).mean()), 1e-6)
        steepness = spread / moved / (_USUAL_DISTANCE * inputs**0.5)
        belief = cls.expected(steepness, np.zeros((inputs, inputs)), spread / 10)
        belief.variances[Term.FEEDTHROUGH] = belief.variances[Term.SLOPE] / (1 if bypassed else 100)
        return belief

    @property
    def noise(self) -> float:
        return float(np.sqrt(self.variances[Term.NOISE]))

    def departures(self) -> Vector:
        """How far each variance is from its expected size, in units of its leeway."""
        expected = _expected_variances(self.steepness, self.curvature, self.noise)
        expected[Term.SLOPE_DRIFT] += self.usual_drift
        return np.asarray(np.log(self.variances / expected) / LEEWAY)

    def after_seeing(self, slope: Vector, curvature: Matrix, slope_drifts: bool) -> "Belief":
        seen = slope @ slope / _USUAL_DISTANCE**2 + (curvature**2).sum()
        steepness = max(float(np.sqrt(seen / len(slope))), self.steepness / 2)
        drift = max(0.9 * self.usual_drift, slope_drifts * self.variances[Term.SLOPE_DRIFT] / 2)
        return replace(self, steepness=steepness, usual_drift=drift)

    def steady_ticks(self, amplitude: float) -> tuple[float, float]:
        """For how long the level, and the slope, may be averaged before drift outweighs noise."""
        # Without noise, any drift would outweigh it, however little it mattered.
        shares = self.variances / max(self.noise, 5e-5 * self.steepness) ** 2
        level = max(shares[Term.LEVEL_DRIFT] ** 0.25, shares[Term.LEVEL_WALK] ** 0.5)
        shares *= amplitude**2
        return 1 / level, 1 / max(shares[Term.SLOPE_DRIFT] ** 0.25, shares[Term.SLOPE_WALK] ** 0.5)


def _expected_variances(steepness: float, remembered: Matrix, noise: float) -> Vector:
    square, inputs = steepness**2, len(remembered)
    unknown = max(square - (remembered**2).sum() / inputs, square / 10)
    bases = np.array([square, square / inputs, unknown, unknown / inputs, noise**2])
    return np.asarray(_SHARES * bases[_BASES])
