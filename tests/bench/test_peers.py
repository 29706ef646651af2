import itertools
import math
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks.regret import __main__ as command
from benchmarks.regret.baseline import Baseline
from benchmarks.regret.crowd import Crowd
from benchmarks.regret.groups import GROUPS, SMOOTH
from benchmarks.regret.landscape import landscape_of
from benchmarks.regret.peers import PEERS
from benchmarks.regret.random_plants import draw_plant, held_out
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.search import Knob, best_of, explore
from tests.support.tools import require

CLEAN = next(scenario for scenario in SMOOTH if scenario.name == "clean")
COPYLEFT_PEERS = {"bounded": "cernml", "BOBYQA": "pybobyqa"}


@pytest.mark.parametrize("group", GROUPS)
def test_every_peer_is_tuned_for_every_scenario_as_it_stands(group):
    for file, scenarios in ((group, GROUPS[group]), (f"held-out-{group}", held_out(group))):
        baseline = Baseline(file)
        for scenario in scenarios:
            peers = baseline.peers_on(scenario)
            assert set(peers) == set(PEERS), scenario.name
            assert all(peers[name]["trials"] >= 100 for name in PEERS if name != "BOBYQA")
            assert baseline.peers_on(replace(scenario, noise=0.5)) == {}


@pytest.mark.parametrize(
    ("group", "name"), [("weather", "switching-loads-lag"), ("mechanics", "mixed-valves")]
)
def test_a_rough_scenario_still_gives_its_stored_score(group, name):
    scenario = next(scenario for scenario in GROUPS[group] if scenario.name == name)
    baseline = Baseline(group)
    stored = baseline.stored_regrets(scenario)["SPSA"]
    assert baseline.rerun(scenario, "SPSA") == pytest.approx(stored, rel=0.01)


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

    def go_and_stay(crowd, knobs):
        # Odd seeds are mirrored, so the tuning gives a distance and the seed its sense.
        senses = np.array([landscape_of(scenario, seed).senses for seed in crowd.seeds])
        while True:
            crowd.sample(0.5 + senses[crowd.seed_index] * knobs["place"][:, None])

    ranked = explore(scenario, go_and_stay, {"place": Knob(-0.5, 0.5, guess=0.5)})
    landscape = landscape_of(scenario, 0)
    (best,) = (landscape.centres[0] - 0.5) * landscape.senses
    assert len(ranked) >= 100
    assert ranked[0]["place"] == pytest.approx(best, abs=0.002)


def test_the_best_of_a_grid_wins_though_others_are_given_up():
    def go_part_way(run, tuning):
        centre = landscape_of(run.scenario, run.seed).centres[0]
        while True:
            run.sample(run.start + tuning["share"] * (centre - run.start))

    grid = [{"share": share} for share in (0.5, 0, 0.9, 0.8, 2)]
    assert best_of(replace(CLEAN, samples=200), go_part_way, grid) == {"share": 0.9}


@pytest.mark.parametrize("name", ["SPSA", "classic", "bounded"])
def test_a_crowd_earns_what_the_peer_itself_does(name):
    if name in COPYLEFT_PEERS:
        require(find_spec(COPYLEFT_PEERS[name]), "the bench extra")
    peer = PEERS[name]
    for index in range(20):
        scenario = replace(draw_plant("test", 1, index), samples=40)
        space = peer.candidates(scenario)
        tunings = [{k: knob.value_at(share) for k, knob in space.items()} for share in (0.2, 0.4)]
        alone = [
            np.mean([Run(scenario, s).play(partial(peer.seek, tuning=t)).regret for s in (2, 5)])
            for t in tunings
        ]
        assert Crowd(scenario, (2, 5), 2).regrets(peer.twin, tunings) == pytest.approx(alone)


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
