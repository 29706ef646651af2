from collections import deque

import pytest

from prli_controller.core.sensing.freshness import Freshness
from tests.support.heater import Heater, cost


def patience_after(gaps):
    freshness, t = Freshness(1.0, None), 0.0
    freshness.hear(t)
    for gap in gaps:
        freshness.hear(t := t + gap)
    return freshness.patience


@pytest.mark.parametrize(
    "gaps",
    [[1000], [1] * 20 + [11, 45, 181, 725, 2901], [*[1] * 6, 50] * 9],
    ids=["one", "growing", "many alike"],
)
def test_outages_teach_nothing_about_usual_gaps(gaps):
    assert patience_after(gaps) == 10


@pytest.mark.parametrize(
    "gaps",
    [[60, 60], [1] * 20 + [60] * 6, [1, 1, 60] * 6],
    ids=["from the start", "slowed down", "in batches"],
)
def test_a_slow_pace_is_learnt(gaps):
    assert patience_after(gaps) == 240


def test_an_instrument_that_falls_behind_is_said_to_need_a_longer_interval():
    rig, queue, done_at = Heater(timing={"interval": 0.1}, signals=[]), deque(), 0.25
    for tick in range(200):
        rig.t = tick * 0.1
        queue.append((cost(rig.loop.ask(rig.t)), rig.loop.seq))
        if rig.t >= done_at:
            done_at += 0.25
            rig.loop.tell(rig.t, *queue.popleft())
    assert rig.loop.mode == "holding"
    assert "takes about 0.25 s for each set-point" in rig.loop.reason
    assert "timing.interval = 0.1 s is too short" in rig.loop.reason
