"""The results as a table and a picture."""

import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.regret.peers import PEERS


class Result(NamedTuple):
    scenario: str
    regret: float
    #: The product's mean excess over the run's last tenth.
    ending: float
    peers: dict[str, float]

    @property
    def best(self) -> float:
        return min(self.peers.values())


def _line(name: str, cells: Sequence[str]) -> str:
    return f"| {name:<21} | " + " | ".join(f"{cell:>8}" for cell in cells) + " |"


def header() -> str:
    titles = ["ratio", "untuned", "at end", *PEERS]
    return _line("scenario", titles) + "\n" + _line("-" * 21, ["-------:"] * len(titles))


def row(result: Result) -> str:
    ratio = f"{result.regret / result.best:.2f}" if result.peers else ""
    peers = [f"{result.peers[name]:.4f}" if name in result.peers else "" for name in PEERS]
    return _line(result.scenario, [ratio, f"{result.regret:.4f}", f"{result.ending:.4f}", *peers])


def footer(results: Sequence[Result]) -> str:
    """Each seeker's regret over the best peer's, as a geometric mean and at its worst."""
    results = [result for result in results if result.peers]
    if not results:
        return "\nNo peer is tuned for these scenarios yet."
    own = [result.regret / result.best for result in results]
    peers = [[r.peers[name] / r.best for r in results if name in r.peers] for name in PEERS]
    summaries: dict[str, Callable[[list[float]], float]] = {
        "geometric mean ratio": statistics.geometric_mean,
        "worst ratio": max,
    }
    lines = []
    for title, summary in summaries.items():
        cells = [f"{summary(ratios):.2f}" if ratios else "" for ratios in (own, [], [], *peers)]
        lines.append(_line(title, cells))
    return "\n".join(lines)


def table(results: Sequence[Result]) -> str:
    return "\n".join([header(), *map(row, results), footer(results)]) + "\n"


def plot(results: Sequence[Result], path: Path) -> None:
    from matplotlib.figure import Figure

    results = sorted((r for r in results if r.peers), key=lambda r: r.regret / r.best)
    figure = Figure(figsize=(8, 1.5 + 0.25 * len(results)), layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(PEERS, "s^vDP", strict=True):
        ratios = [r.peers.get(name, float("nan")) / r.best for r in results]
        axes.plot(ratios, range(len(results)), marker, ms=4.5, alpha=0.6, label=f"{name}, tuned")
    own = [r.regret / r.best for r in results]
    axes.plot(own, range(len(results)), "o", color="black", ms=7, label="prli, untuned")
    axes.axvline(1, color="grey", linewidth=1, zorder=0)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("regret over the best tuned peer's (lower is better)")
    axes.set_yticks(range(len(results)), [r.scenario for r in results])
    axes.invert_yaxis()
    axes.grid(axis="y", alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
