import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prli_controller.core.search.paper.dither import make_shape, simplex, whiten
from tests.support.virtual import Rig, descent


def assert_upe(table):
    assert table.mean(axis=0) == pytest.approx(0, abs=1e-9)
    assert table.T @ table / len(table) == pytest.approx(np.eye(table.shape[1]), abs=1e-9)


@given(
    name=st.sampled_from(["sine", "odd", "random", "knots", "samples"]),
    inputs=st.integers(1, 12),
    spare_ticks=st.integers(0, 200),
    seed=st.integers(0, 1000),
)
def test_every_shape_is_upe_on_every_grid_it_allows(name, inputs, spare_ticks, seed):
    points = np.random.default_rng(seed).normal(3, 5, (2 * inputs + 1, inputs))
    shape = make_shape(name, inputs, points if name in ("knots", "samples") else None, seed)
    assert_upe(shape.sample(shape.least_ticks + spare_ticks))


@pytest.mark.parametrize("inputs", [1, 2, 7, 50])
def test_the_simplex_is_upe(inputs):
    assert_upe(simplex(inputs))


def test_odd_harmonics_change_sign_each_half_period():
    table = make_shape("odd", 3).sample(40)
    assert table[20:] == pytest.approx(-table[:20])


def test_the_seed_chooses_the_random_path():
    first, again, other = (make_shape("random", 2, seed=seed).sample(30) for seed in (1, 1, 2))
    assert (first == again).all()
    assert not np.allclose(first, other)


def test_a_signal_that_does_not_excite_cannot_be_whitened():
    with pytest.raises(ValueError, match="every direction"):
        whiten(np.outer(np.arange(9.0), [1, 2]))


def test_what_is_sent_is_upe_with_each_inputs_own_amplitude():
    config = descent()
    config["inputs"][1]["amplitude"] = 0.5
    assert_upe(Rig(config).run(49)[1:] / [0.1, 0.5, 0.1])
