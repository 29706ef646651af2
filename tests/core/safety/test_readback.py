import math

import pytest

from prli_controller.core.safety.readback import ReadBackWatch


def first_verdict(command, position, every=1):
    """When the watch first speaks, over 300 s of ticks. `position` is None for silence."""
    watch = ReadBackWatch("u", tolerance=1.0, patience=10.0)
    for t in range(300):
        if verdict := watch.check(t, command(t)):
            assert "input u is stuck" in verdict
            return t
        if t % every == 0 and position(t) is not None:
            watch.hear(t + 0.5, position(t))
    return None


def dither(t):
    return 50 + 5 * math.sin(t)


def step(t):
    return 80 if t >= 100 else 20


@pytest.mark.parametrize("every", [1, 9])
@pytest.mark.parametrize(
    ("command", "position"),
    [
        (dither, dither),
        (dither, lambda t: dither(t - 8)),
        (dither, lambda t: 50 + math.sin(t - 1.4)),
        (step, lambda t: step(t - 9) + 0.9),
        (step, lambda t: step(t) if t in (0, 108) else None),
        (dither, lambda t: 0 if t == 90 else dither(t)),
    ],
    ids=["exact", "delayed", "lagging", "slow step", "on change", "one glitch"],
)
def test_an_actuator_that_follows_is_left_alone(command, position, every):
    assert first_verdict(command, position, every) is None


@pytest.mark.parametrize(
    ("command", "position"),
    [
        (step, lambda t: 20),
        (dither, lambda t: dither(t) if t < 100 else 50),
        (dither, lambda t: dither(t) - 20 * (t >= 100)),
        (step, lambda t: 20 if t == 0 else None),
    ],
    ids=["after a step", "amid the dither", "slipped", "silent"],
)
def test_a_stuck_actuator_is_noticed(command, position):
    assert 100 < first_verdict(command, position) <= 132


class Bench:
    """A set-point and a read-back each second. The tolerance is 2, and the patience 10 s."""

    def __init__(self, first=50.0, t=1000):
        self.watch, self.t = ReadBackWatch("u", 2.0, 10.0), t
        self.watch.hear(t, -99.0 if first is None else first)

    def run(self, seconds, sent, heard):
        """The seconds until a verdict, if one comes."""
        for second in range(seconds):
            self.t += 1
            if verdict := self.watch.check(self.t, sent):
                self.verdict = verdict
                return second
            position = heard(second) if callable(heard) else heard
            if position is not None:
                self.watch.hear(self.t, position)
        return None


@pytest.mark.parametrize("t", [0, 1000])
@pytest.mark.parametrize(("heard", "verdict"), [(52, None), (48, None), (52.1, 3), (47.9, 3)])
def test_three_read_backs_that_match_no_recent_set_point_are_a_verdict(t, heard, verdict):
    bench = Bench(t=t)
    bench.run(30, 50, 50)
    assert not bench.watch.is_astray
    assert bench.run(1, 50, heard) is None
    assert bench.watch.is_astray == bool(verdict)
    bench.run(1, 50, 50)
    assert bench.run(99, 50, heard) == verdict
    if verdict:
        assert bench.verdict == f"input u is stuck: it reads back {heard:g} and was set to 50"


@pytest.mark.parametrize("t", [0, 1000])
@pytest.mark.parametrize("heard", [-70, 70])
def test_at_first_any_position_has_its_time(t, heard):
    assert Bench(None, t).run(99, 0, lambda second: heard + second) == 13


@pytest.mark.parametrize("sent", [20, 80])
@pytest.mark.parametrize(("before", "verdict"), [(30, 23), (31, 22), (39, 14)])
def test_an_old_set_point_excuses_for_one_to_two_times_the_patience(sent, before, verdict):
    bench = Bench()
    bench.run(before, 50, 50)
    assert bench.run(99, sent, lambda second: 50 + second % 2) == verdict


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("swing", "wobble", "stuck"), [(3, 0.5, True), (3, 0.6, False), (2, 0, False)]
)
def test_an_actuator_that_stays_still_amid_the_dither(side, swing, wobble, stuck):
    bench = Bench()
    bench.run(30, 50, 50)
    for second in range(60):
        is_out = second % 2 == 0
        if bench.run(1, 50 + side * swing * is_out, 50 - side * wobble * is_out) is not None:
            break
        assert bench.watch.is_astray == (stuck and second >= 2)
    assert second == (21 if stuck else 59)


def test_standing_still_takes_three_misses_however_seldom_it_reports():
    bench = Bench()
    for second in range(200):
        heard = 50 if second % 26 == 0 else None
        if bench.run(1, 50 + 3 * (-1) ** second, heard) is not None:
            break
    assert second == 53


@pytest.mark.parametrize(("sent", "verdict"), [(52, None), (48, None), (53, 31), (47, 31)])
def test_a_move_that_is_never_answered(sent, verdict):
    bench = Bench()
    assert bench.run(99, sent, None) == verdict
    if verdict:
        assert "has stopped reporting: no read-back for 30 s" in bench.verdict


def test_without_a_first_read_back_nothing_is_judged():
    watch = ReadBackWatch("u", 2.0, 10.0)
    assert not any(watch.check(t, 50.0) or watch.is_astray for t in range(99))


@pytest.mark.parametrize("side", [-1, 1])
def test_misses_are_forgotten_once_no_move_is_asked_for(side):
    bench = Bench()
    bench.run(30, 50, 50)
    bench.run(1, 50 + 3 * side, 50)
    bench.run(1, 50 + 2 * side, 50)
    assert not bench.watch.is_astray
    bench.run(1, 50 + 3 * side, 50)
    assert bench.run(40, 50 + 2 * side, 50) is None
    assert bench.run(3, 50 + 3 * side, 50) is None
