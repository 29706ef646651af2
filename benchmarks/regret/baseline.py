"""The peers' tunings and scores, a line for each peer and scenario, so that nobody need search."""

import hashlib
import json
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.regret.peers import PEERS
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario

REPORT_SEEDS = range(10)
TUNINGS = Path(__file__).with_name("tunings")


def play_seeds(scenario: Scenario, seeker: Callable[[Run], object], seeds: range) -> list[Run]:
    return [Run(scenario, seed).play(seeker) for seed in seeds]


def median_regret(runs: list[Run]) -> float:
    return statistics.median(run.regret for run in runs)


def _digest(scenario: Scenario) -> str:
    features = json.dumps(scenario.features(), sort_keys=True)
    return hashlib.sha256(features.encode()).hexdigest()[:8]


class Baseline:
    def __init__(self, group: str, folder: Path = TUNINGS) -> None:
        self._path = folder / f"{group}.jsonl"
        lines = self._path.read_text().splitlines() if self._path.exists() else []
        self._entries = {(e["scenario"], e["peer"]): e for e in map(json.loads, lines)}

    def peers_on(self, scenario: Scenario) -> dict[str, Any]:
        """Each tuned peer's `tuning`, `trials` and `regret`; none if the scenario has changed."""
        entries = {name: self._entries.get((scenario.name, name)) for name in PEERS}
        return {name: e for name, e in entries.items() if e and e["digest"] == _digest(scenario)}

    def stored_regrets(self, scenario: Scenario) -> dict[str, float]:
        return {name: peer["regret"] for name, peer in self.peers_on(scenario).items()}

    def rerun(self, scenario: Scenario, name: str, seeds: range = REPORT_SEEDS) -> float:
        tuning = self.peers_on(scenario)[name]["tuning"]
        return median_regret(play_seeds(scenario, lambda run: PEERS[name].seek(run, tuning), seeds))

    def tune(self, scenario: Scenario, name: str) -> None:
        """Search for one peer's tuning, score it on the report's seeds, and save both."""
        tuning, trials = PEERS[name].tune(scenario)
        entry = self._entries[scenario.name, name] = {
            "scenario": scenario.name,
            "digest": _digest(scenario),
            "peer": name,
            "trials": trials,
            "tuning": tuning,
        }
        entry["regret"] = float(f"{self.rerun(scenario, name):.4g}")
        self._save()

    def _save(self) -> None:
        partial = self._path.with_suffix(".partial")
        partial.write_text("".join(json.dumps(e) + "\n" for _, e in sorted(self._entries.items())))
        partial.replace(self._path)
