import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prli_controller.core.sets.feasible import FeasibleSet


def test_known_projections():
    ball = FeasibleSet.ball(np.zeros(2), 1.0)
    plane = FeasibleSet.halfspaces(np.array([[1.0, 1.0]]), np.array([1.0]))
    box = FeasibleSet.box(np.array([-1.0, -1.0]), np.array([0.6, 1.0]))
    assert ball.project(np.array([3.0, 4.0])) == pytest.approx([0.6, 0.8])
    assert plane.project(np.array([2.0, 1.0])) == pytest.approx([1, 0])
    assert (box & plane).project(np.array([2.0, 1.0])) == pytest.approx([0.6, 0.4])
    # Clipping and then scaling would give (0.51, 0.86).
    assert (box & ball).project(np.array([5.0, 2.0])) == pytest.approx([0.6, 0.8])


@given(
    seed=st.integers(0, 10_000),
    inputs=st.integers(1, 5),
    planes=st.integers(0, 8),
    balls=st.integers(0, 2),
)
def test_a_projection_is_the_nearest_point(seed, inputs, planes, balls):
    random = np.random.default_rng(seed)
    region = FeasibleSet.box(-random.uniform(0.2, 2, inputs), random.uniform(0.2, 2, inputs))
    normals = random.normal(size=(planes, inputs))
    region &= FeasibleSet.halfspaces(normals, random.uniform(0.1, 1, planes))
    for center in random.normal(size=(balls, inputs)):
        region &= FeasibleSet.ball(center, np.linalg.norm(center) + random.uniform(0.1, 1))
    points = random.normal(0, 3, (6, inputs))
    nearest = np.array([region.project(point) for point in points])
    assert all(region.contains(point) for point in nearest)
    # No point of a convex set lies beyond the plane through a projection.
    others = [*nearest, *filter(region.contains, random.normal(0, 0.5, (100, inputs)))]
    for point, projected in zip(points, nearest, strict=True):
        assert ((others - projected) @ (point - projected)).max() < 1e-8
