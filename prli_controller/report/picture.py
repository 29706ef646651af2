"""A figure of a simulated run: the cost on top, and a panel for each input."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from prli_controller.config.plant import Input
from prli_controller.core.arrays import Vector
from prli_controller.errors import ServiceError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
MAX_PANELS = 24
_MAX_POINTS = 4000
_COST, _ESTIMATE, _SENT, _BEST, _LIMIT = "#0f766e", "#1d4ed8", "#b4cdf7", "#334155", "#dc2626"
_TIME_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
_STYLE = {
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#94a3b8",
    "axes.grid": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.xmargin": 0,
    "grid.color": "#e8edf3",
    "font.size": 9,
}


def check_picture(path: Path) -> None:
    """Raise ServiceError now, ahead of a long run, if no picture could be saved there."""
    if path.suffix[1:].lower() not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise ServiceError(f"cannot draw {path}: end the name with one of {endings}")
    if not path.parent.is_dir():
        raise ServiceError(f"cannot write {path}: there is no folder {path.parent}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ServiceError(
            "a picture needs matplotlib, which is the `plot` extra: "
            'run `pip install ".[plot]"` in the checkout, or `pip install matplotlib`'
        ) from None


def save_picture(
    path: Path | str,
    *,
    title: str,
    times: ArrayLike,
    costs: ArrayLike,
    sent: ArrayLike,
    estimates: ArrayLike,
    inputs: Sequence[Input],
    best_costs: ArrayLike | None = None,
    best_inputs: ArrayLike | None = None,
) -> None:
    """Arrays have a row for each tick, with NaN for a lost cost. Raises ServiceError."""
    path = Path(path)
    check_picture(path)
    import matplotlib

    t, unit = _in_handy_unit(np.asarray(times, float))
    columns = [
        np.broadcast_to(
            np.asarray(np.nan if table is None else table, float), (t.size, len(inputs))
        )
        for table in (sent, estimates, best_inputs)
    ]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, top, panels = _lay_out(title, len(inputs), unit)
        _line(top, t, costs, color=_COST, linewidth=1.0)
        _line(top, t, best_costs, color=_BEST, linewidth=1.0, linestyle="--")
        for index, (axes, entry) in enumerate(zip(panels, inputs, strict=False)):
            _draw_input(axes, entry, t, *(table[:, index] for table in columns))
        labelled = {line.get_label(): line for axes in panels for line in axes.get_lines()}
        key = [labelled[label] for label in labelled if not str(label).startswith("_")]
        figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise ServiceError(f"cannot write {path}: {error.strerror}") from None


def _in_handy_unit(seconds: Vector) -> tuple[Vector, str]:
    for name, length in _TIME_UNITS:
        if seconds.size and seconds[-1] >= 4 * length:
            return seconds / length, name
    return seconds, "seconds"


def _lay_out(title: str, inputs: int, unit: str) -> tuple["Figure", "Axes", list["Axes"]]:
    from matplotlib.figure import Figure

    shown = min(inputs, MAX_PANELS)
    across = 1 if shown <= 3 else 2 if shown <= 8 else 3
    rows = math.ceil(shown / across)
    figure = Figure(figsize=(9, 3.2 + 1.45 * rows), layout="constrained")
    note = f" (the first {shown} of {inputs} inputs)" if shown < inputs else ""
    figure.suptitle(textwrap.fill(title + note, 75), fontsize=12, fontweight="bold")
    grid = figure.add_gridspec(1 + rows, across, height_ratios=[1.8] + [1] * rows)
    top = figure.add_subplot(grid[0, :], title="cost")
    panels = [
        figure.add_subplot(grid[1 + k // across, k % across], sharex=top) for k in range(shown)
    ]
    for axes in panels[-across:]:
        axes.set_xlabel(unit)
    return figure, top, panels


def _draw_input(
    axes: "Axes", entry: Input, t: Vector, sent: Vector, estimate: Vector, best: Vector
) -> None:
    name = entry.name if len(entry.name) <= 30 else f"{entry.name[:14]}…{entry.name[-14:]}"
    axes.set_title(f"{name} ({entry.unit})" if entry.unit else name)
    _line(axes, t, sent, color=_SENT, linewidth=0.8, drawstyle="steps-post", label="sent")
    _line(axes, t, estimate, color=_ESTIMATE, drawstyle="steps-post", label="operating point")
    _line(axes, t, best, color=_BEST, linewidth=1.0, linestyle="--", label="true optimum")
    low, high = axes.get_ylim()
    for limit in (entry.min, entry.max):
        # A far limit would flatten the curve.
        if limit is not None and 2 * low - high <= limit <= 2 * high - low:
            axes.axhline(limit, color=_LIMIT, linewidth=0.8, linestyle=":", label="limit")


def _line(axes: "Axes", t: Vector, values: ArrayLike | None, **style: object) -> None:
    """Of a long series, draws the least and greatest of each stretch, so that no peak is lost."""
    y = np.broadcast_to(np.asarray(np.nan if values is None else values, float), t.shape)
    known = np.isfinite(y)
    t, y = t[known], y[known]
    if y.size > _MAX_POINTS:
        edges = np.linspace(0, y.size, _MAX_POINTS // 2 + 1).astype(int)
        stretches = zip(edges[:-1], np.split(y, edges[1:-1]), strict=True)
        peaks = [first + k for first, part in stretches for k in (part.argmin(), part.argmax())]
        kept = np.unique([0, *peaks, y.size - 1])
        t, y = t[kept], y[kept]
    if y.size:
        axes.plot(t, y, **style)  # type: ignore[arg-type]
