import itertools
import math
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import pytest

from benchmarks.regret import __main__ as command
from benchmarks.regret.baseline import Baseline
from benchmarks.regret.groups import SMOOTH
from benchmarks.regret.peers import PEERS
from benchmarks.regret.random_plants import draw_plant
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.search import Knob, Search
from tests.support.tools import require

CLEAN = next(scenario for scenario in SMOOTH if scenario.name == "clean")
COPYLEFT_PEERS = {"bounded": "cernml", "BOBYQA": "pybobyqa"}


def test_every_peer_is_tuned_for_every_scenario_as_it_stands():
    baseline = Baseline("smooth")
    for scenario in SMOOTH:
        peers = baseline.peers_on(scenario)
        assert set(peers) == set(PEERS), scenario.name
        assert all(peers[name]["trials"] >= 100 for name in PEERS if name != "BOBYQA")
    assert baseline.peers_on(replace(CLEAN, noise=0.5)) == {}


@pytest.mark.parametrize("name", PEERS)
def test_a_stored_score_is_what_its_tuning_earns(name):
    if name in COPYLEFT_PEERS:
        require(find_spec(COPYLEFT_PEERS[name]), "the bench extra")
    baseline = Baseline("smooth")
    stored = baseline.stored_regrets(CLEAN)[name]
    assert baseline.rerun(CLEAN, name) == pytest.approx(stored, rel=0.2)
    assert stored < 0.02


def test_the_search_finds_a_known_best_tuning():
    scenario = Scenario("short", 1, layout=1, samples=60)

    def go_and_stay(run, tuning):
        while True:
            run.sample([tuning["place"]])

    search = Search(scenario, go_and_stay)
    search.explore({"place": Knob(0, 1, guess=0)}, trials=100)
    assert search.trials == 100
    assert Run(scenario, 0).play(lambda run: go_and_stay(run, search.best)).regret < 1e-3


def test_the_command_writes_the_ratio_to_the_best_peer(tmp_path, capsys):
    table, picture = tmp_path / "table.md", tmp_path / "ratios.png"
    command.main(f"--fast --only clean --seeds 1 --table {table} --plot {picture}".split())
    assert capsys.readouterr().out == table.read_text()
    _, ratio, regret, *_ = table.read_text().splitlines()[2].strip("|").split("|")
    best = min(Baseline("smooth").stored_regrets(CLEAN).values())
    assert float(ratio) == pytest.approx(float(regret) / best, rel=0.1)
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["SPSA", "classic", "paper"])
def test_a_peer_runs_at_both_ends_of_its_ranges_on_random_plants(name):
    peer = PEERS[name]
    for index, share in itertools.product(range(40), (0, 1)):
        scenario = replace(draw_plant("test", 0, index), samples=50)
        tuning = {key: knob.value_at(share) for key, knob in peer.candidates(scenario).items()}
        assert math.isfinite(Run(scenario, 0).play(partial(peer.seek, tuning=tuning)).regret)
