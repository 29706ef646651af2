"""The peers' tunings and scores, kept in a JSON file so that nobody need search again."""

import json
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.regret.peers import PEERS
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.search import Search

FORMAT = 1
REPORT_SEEDS = 10
SUITE_FILE = Path(__file__).with_name("tunings.json")


def play_seeds(scenario: Scenario, seeker: Callable[[Run], object], seeds: int) -> list[Run]:
    return [Run(scenario, seed).play(seeker) for seed in range(seeds)]


def median_regret(runs: list[Run]) -> float:
    return statistics.median(run.regret for run in runs)


class Baseline:
    def __init__(self, path: Path) -> None:
        self._path = path
        stored: Any = json.loads(path.read_text()) if path.exists() else {"format": FORMAT}
        if stored["format"] != FORMAT:
            raise SystemExit(f"{path} has format {stored['format']}, not {FORMAT}; delete it")
        self._entries: dict[str, Any] = stored.get("scenarios", {})

    def peers_on(self, scenario: Scenario) -> dict[str, Any]:
        """Each tuned peer's `tuning`, `trials` and `regret`; none if the scenario has changed."""
        entry = self._entries.get(scenario.name)
        return entry["peers"] if entry and Scenario(**entry["scenario"]) == scenario else {}

    def stored_regrets(self, scenario: Scenario) -> dict[str, float]:
        return {name: peer["regret"] for name, peer in self.peers_on(scenario).items()}

    def rerun(self, scenario: Scenario, name: str, seeds: int = REPORT_SEEDS) -> float:
        tuning = self.peers_on(scenario)[name]["tuning"]
        return median_regret(play_seeds(scenario, lambda run: PEERS[name].seek(run, tuning), seeds))

    def tune(self, scenario: Scenario, name: str) -> None:
        """Search for one peer's tuning, score it on the report's seeds, and save both."""
        peer = PEERS[name]
        search = Search(scenario, peer.seek)
        candidates = peer.candidates(scenario)
        if isinstance(candidates, dict):
            search.explore(candidates, peer.trials)
        else:
            for tuning in candidates:
                search.attempt(tuning)
        result: dict[str, Any] = {"trials": search.trials, "tuning": search.best}
        self._entries[scenario.name] = {
            "scenario": scenario.features(),
            "peers": self.peers_on(scenario) | {name: result},
        }
        result["regret"] = float(f"{self.rerun(scenario, name):.4g}")
        self._save()

    def _save(self) -> None:
        partial = self._path.with_suffix(".partial")
        partial.write_text(
            json.dumps({"format": FORMAT, "scenarios": self._entries}, indent=1) + "\n"
        )
        partial.replace(self._path)
