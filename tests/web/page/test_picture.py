import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from prli_controller.config.plant import Input
from prli_controller.errors import ServiceError
from prli_controller.report.picture import save_picture


def draw(path, ticks=50, name="tilt", **more):
    times, values = np.arange(ticks) * 0.1, np.zeros((ticks, 1))
    inputs = [Input(name=name, min=-1.0, max=1.0, start=0.0)]
    arrays = {"times": times, "costs": times, "sent": values, "estimates": values}
    save_picture(path, title=name, inputs=inputs, **arrays | more)


def test_a_name_is_not_taken_for_mathematics(tmp_path):
    name = r"$\nonsense^$ <光>"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(tmp_path / "run.svg", name=name, best_costs=0.0, best_inputs=[0.5])
    drawing = (tmp_path / "run.svg").read_text(encoding="utf-8")
    assert drawing.count(r">$\nonsense^$ &lt;光&gt;</text>") == 2
    assert ">true optimum</text>" in drawing


def test_a_long_run_with_lost_readings_is_thinned_and_keeps_its_peak(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    costs = np.zeros(200_000)
    costs[::2], costs[77_777] = np.nan, 9.0
    draw(tmp_path / "run.png", ticks=costs.size, costs=costs)
    drawn = figures[0].axes[0].get_lines()[0].get_ydata()
    assert drawn.size < 5000
    assert drawn.max() == 9
    assert figures[0].axes[1].get_xlabel() == "hours"


@pytest.mark.parametrize(
    ("name", "reason"), [("run.txt", "end the name with"), ("absent/run.png", "no folder")]
)
def test_a_bad_path_is_explained(tmp_path, name, reason):
    with pytest.raises(ServiceError, match=reason):
        draw(tmp_path / name)


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ServiceError, match="`plot` extra"):
        draw(tmp_path / "run.png")
