"""What a few rows can show plainly, although no smooth model fits them."""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Vector
from prli_controller.core.search.auto.record import Record


def spread(record: Record) -> float:
    """How far the last period's rows stray from a straight line in time."""
    costs = record.rows.cost[-record.inputs.shape[1] - 3 :]
    return float(np.ptp(costs - np.linspace(costs[0], costs[-1], len(costs))))


class Lead(NamedTuple):
    point: Vector
    bar: float
    """The cost that it must beat again to be believed."""
    repeated: bool = False


def lucky_probe(record: Record) -> Lead | None:
    """A probe of the last period that was far better than the rest, as on a peak's far tail."""
    per_period = record.inputs.shape[1] + 2
    record = record.latest(max(3 * per_period, 16))
    costs = record.rows.cost
    if len(costs) < 7:
        return None
    best = len(costs) - min(per_period, len(costs)) + int(costs[-per_period:].argmin())
    middle = np.median(costs)
    if costs[best] >= middle - 5 * MAD_TO_SIGMA * np.median(np.abs(costs - middle)):
        return None
    hold = record.holds_at(record.rows.first)[best]
    return Lead(record.inputs[hold], float(costs[best] + middle) / 2)


def straddles_a_peak(record: Record, center: Vector, amplitude: float, noise: float) -> bool:
    """Whether the centre beats every probe, again and again, and the fit calls that noise."""
    record = record.latest(2 * len(center) + 5)
    distances = np.linalg.norm(record.inputs[record.holds_at(record.rows.first)] - center, axis=1)
    central = distances < 0.3 * amplitude * np.sqrt(len(center))
    if not 2 <= central.sum() < len(central) - 1:
        return False
    inner = record.rows.cost[central]
    depth = record.rows.cost[~central].min() - inner.max()
    unexplained = noise > depth / 10 or record.rows.doubt.any()
    return bool(depth > max(3 * np.ptp(inner), 1.5 * noise) and unexplained)
