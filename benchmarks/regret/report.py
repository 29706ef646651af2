"""The results as a table and a picture."""

import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from benchmarks.regret.peers import PEERS
from benchmarks.regret.run import Run


class Result(NamedTuple):
    """The product's figures are medians over the runs, or counts of runs."""

    scenario: str
    runs: int
    regret: float
    #: The mean excess over a run's last tenth.
    ending: float
    worst_sample: float
    relapses: int
    #: For each run that settled, the share of its later ticks that changed the set-point.
    changes: list[float]
    peers: dict[str, float]

    @classmethod
    def of(cls, runs: Sequence[Run], peers: dict[str, float]) -> Self:
        return cls(
            runs[0].scenario.name,
            len(runs),
            statistics.median(run.regret for run in runs),
            statistics.median(run.ending for run in runs),
            statistics.median(run.worst_sample() for run in runs),
            sum(run.relapsed for run in runs),
            [share for run in runs if (share := run.changes_once_settled) is not None],
            peers,
        )

    @property
    def best(self) -> float:
        return min(self.peers.values())


_OWN_TITLES = ("ratio", "untuned", "at end", "worst", "relapses", "settled", "changes")


def line(name: str, cells: Sequence[str]) -> str:
    return f"| {name:<21} | " + " | ".join(f"{cell:>9}" for cell in cells) + " |"


def header(group: str, titles: Sequence[str] = (*_OWN_TITLES, *PEERS)) -> str:
    return line(group, titles) + "\n" + line("-" * 21, ["--------:"] * len(titles))


def _conduct(results: Sequence[Result]) -> list[str]:
    runs = sum(result.runs for result in results)
    changes = [share for result in results for share in result.changes]
    return [
        f"{statistics.median(result.worst_sample for result in results):.2f}",
        f"{sum(result.relapses for result in results)}/{runs}",
        f"{len(changes)}/{runs}",
        f"{statistics.median(changes):.1%}" if changes else "",
    ]


def row(result: Result) -> str:
    ratio = f"{result.regret / result.best:.2f}" if result.peers else ""
    own = [ratio, f"{result.regret:.4f}", f"{result.ending:.4f}", *_conduct([result])]
    peers = [f"{result.peers[name]:.4f}" if name in result.peers else "" for name in PEERS]
    return line(result.scenario, own + peers)


def footer(results: Sequence[Result]) -> str:
    """All runs together, then each seeker's regret over the best peer's."""
    lines = [line("all runs", ["", "", "", *_conduct(results), *[""] * len(PEERS)])]
    results = [result for result in results if result.peers]
    own = [result.regret / result.best for result in results]
    peers = [[r.peers[name] / r.best for r in results if name in r.peers] for name in PEERS]
    columns = [own, *[[]] * (len(_OWN_TITLES) - 1), *peers]
    summaries: dict[str, Callable[[list[float]], float]] = {
        "geometric mean ratio": statistics.geometric_mean,
        "worst ratio": max,
    }
    for title, summary in summaries.items():
        lines.append(line(title, [f"{summary(each):.2f}" if each else "" for each in columns]))
    return "\n".join(lines)


def table(group: str, results: Sequence[Result]) -> str:
    return "\n".join([header(group), *map(row, results), footer(results)]) + "\n\n"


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
