import numpy as np
import pytest

from prli_controller.core.baseline.estimates import Z_95, Line, Mean


@pytest.mark.parametrize(("count", "student"), [(3, 4.303), (6, 2.571), (31, 2.042)])
def test_equal_weights_give_students_interval(count, student):
    values = np.random.default_rng(count).normal(5, 1, count)
    reach = student * values.std(ddof=1) / count**0.5
    assert Z_95 * Mean.of(values).error == pytest.approx(reach, rel=0.01)


def test_uneven_weights_keep_the_interval_true():
    random, holds = np.random.default_rng(0), 0
    for _ in range(500):
        mean = Mean()
        for _ in range(8):
            mean = mean.with_value(random.normal(), random.uniform(0.2, 2))
        holds += abs(mean.value) < Z_95 * mean.error
    assert 0.92 < holds / 500 < 0.98


def test_the_present_gain_drops_the_blocks_from_before_a_change():
    random, ticks = np.random.default_rng(0), np.arange(60.0)
    gains = np.where(ticks < 52, 10, 4) + random.normal(0, 0.1, 60)
    blocks = np.column_stack([ticks, random.normal(100, 0.1, 60), gains, 0 * ticks])
    gain, error = Line.through_latest(blocks).at(60, None)
    assert abs(gain - 4) < 3 * error < 1
