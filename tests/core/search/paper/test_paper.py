"""The paper's examples, as shipped, against values recomputed with 30,000 samples a period."""

from importlib.resources import files

import numpy as np
import pytest

from prli_controller.config.load import parse_config, read_tables
from prli_controller.simulation import simulate

ENDS = {
    ("paper-1", "sine"): (1, -1, 5),
    ("paper-1", "knots"): (0.9353, -1.1378, 5.0116),
    ("paper-1-heavy-ball", "sine"): (1, -1, 5),
    ("paper-1-heavy-ball", "knots"): (0.9353, -1.1378, 5.0116),
    ("paper-2", "sine"): (1.1877, -0.3850, 2.7278),
    ("paper-2", "knots"): (1.1569, -0.4399, 2.7328),
    ("paper-3", "sine"): (1.2048, -0.3889, 2.7198),
    ("paper-3", "knots"): (1.1396, -0.5515, 2.7198),
}


def example(name, shape="knots"):
    tables = read_tables(files("prli_controller") / "examples" / f"{name}.toml")
    if shape == "sine":
        tables["dither"] = {"shape": "sine", "amplitude": 0.1}
    return tables


def estimates(tables, seconds):
    config = parse_config(tables)
    return simulate(config, config.link, round(seconds / config.timing.interval)).estimates


@pytest.mark.parametrize(("name", "shape"), ENDS)
def test_ends_where_the_method_says(name, shape):
    assert estimates(example(name, shape), 15)[-1] == pytest.approx(ENDS[name, shape], abs=0.02)


def test_heavy_ball_is_ahead_of_gradient_descent():
    def periods_to_converge(name):
        tables = example(name)
        tables["timing"]["interval"] = 0.02
        path = estimates(tables, 45)[1::50]
        return int((np.linalg.norm(path - path[-1], axis=1) > 1e-6).sum())

    assert periods_to_converge("paper-1") == 23
    assert periods_to_converge("paper-1-heavy-ball") == 15


@pytest.mark.parametrize("name", ["paper-1", "paper-1-heavy-ball"])
def test_example_1_from_10000_away(name):
    tables = example(name)
    for entry, start in zip(tables["inputs"], (6001.0, -8001.0, 5.0), strict=True):
        entry["start"] = start
    assert estimates(tables, 26)[-1] == pytest.approx(ENDS[name, "knots"], abs=0.02)


@pytest.mark.parametrize("interval", [0.05, 0.01, 0.002])
@pytest.mark.parametrize("dither_inside", [False, True])
def test_untuned_solves_example_3_with_ten_times_the_lag(interval, dither_inside):
    tables = {key: example("paper-3")[key] for key in ("inputs", "feasible", "link")}
    tables["link"]["options"]["epsilon"] = 0.1
    tables["feasible"]["dither_inside"] = dither_inside
    path = estimates(tables | {"timing": {"interval": interval}}, 10 + 500 * interval)
    assert np.linalg.norm(path[-200:] - ENDS["paper-2", "sine"], axis=1).max() < 0.05


def test_the_papers_settings_do_not_solve_that():
    tables = example("paper-3")
    tables["link"]["options"]["epsilon"] = 0.1
    assert np.linalg.norm(estimates(tables, 20)[-1] - ENDS["paper-2", "sine"]) > 0.2
