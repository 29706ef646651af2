"""What a few rows can show plainly, although no smooth model fits them."""

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Vector
from prli_controller.core.auto.record import Record


def spread(record: Record) -> float:
    """How far the last period's rows stray from a straight line in time."""
    costs = record.rows.cost[-record.inputs.shape[1] - 3 :]
    return float(np.ptp(costs - np.linspace(costs[0], costs[-1], len(costs))))


def lucky_probe(record: Record, noise: float) -> Vector | None:
    """A probe that was far better than the others for many readings: a plateau's edge."""
    record = record.latest(3 * (record.inputs.shape[1] + 2))
    costs = record.rows.cost
    # In a short hold, an unknown dead time could credit the wrong probe.
    if len(costs) < 6 or record.rows.count[best := int(costs.argmin())] < 10:
        return None
    middle = np.median(costs)
    scatter = MAD_TO_SIGMA * np.median(np.abs(costs - middle))
    bar = middle - 7 * max(scatter, noise / np.sqrt(record.rows.count[best]))
    # A level that fell, and stayed down, owes nothing to the probe.
    if best == 0 or costs[best] >= bar or costs[-1] < bar or costs[best - 1 : best + 2].max() < bar:
        return None
    return np.asarray(record.inputs[record.holds_at(record.rows.first)[best]])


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
