"""The five peers. Each sees inputs scaled to their range and a cost scaled to its excess.

The run clips and rounds what they send. Each is a function of a run and its tuning, beside the
ranges over which that tuning is searched.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.regret import crowd_peers, product
from benchmarks.regret.crowd import Crowd, Knobs
from benchmarks.regret.landscape import Array
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.search import Knob, Seek, Space, Tuning, best_of, explore
from prli_controller import Controller


def held_reading(run: Run, inputs: Array, hold: float, settle: float) -> float:
    """Hold a point; skip the first share `settle` of its readings, and average the others."""
    skipped = min(int(hold * settle), int(hold) - 1)
    for _ in range(skipped):
        run.sample(inputs)
    readings = [y for _ in range(int(hold) - skipped) if (y := run.sample(inputs)) is not None]
    while not readings:
        if (reading := run.sample(inputs)) is not None:
            readings.append(reading)
    if run.scenario.wild and len(readings) > 2:
        return sorted(readings)[len(readings) // 2]
    return sum(readings) / len(readings)


def _hold_knobs(scenario: Scenario) -> Space:
    slowness = scenario.response_time
    return {
        "hold": Knob(1, 6 + 4 * slowness, 1 + 1.3 * slowness, whole=True),
        "settle": Knob(0, 1, 0.8 if slowness else 0),
    }


def spsa(run: Run, tuning: Tuning) -> None:
    """Spall's simultaneous perturbation, with his decaying gains and a cap on each step."""
    shape = (run.scenario.samples, run.scenario.inputs)
    signs = np.random.default_rng(run.seed).integers(0, 2, shape) * 2.0 - 1
    hold, settle, cap = tuning["hold"], tuning["settle"], tuning["longest_step"]
    point = run.start
    for k, direction in enumerate(signs):
        step = tuning["step"] / (1 + k / tuning["patience"]) ** tuning["step_decay"]
        size = tuning["size"] / (1 + k) ** tuning["size_decay"]
        probe = size * direction
        ahead = held_reading(run, point + probe, hold, settle)
        behind = held_reading(run, point - probe, hold, settle)
        move = min(max(step * (ahead - behind) / (2 * size), -cap), cap)
        point = np.minimum(np.maximum(point - move * direction, 0.0), 1.0)


def _spsa_space(scenario: Scenario) -> Space:
    return {
        "step": Knob(1e-4, 1, 0.04),
        "patience": Knob(1, 3000, 10),
        "step_decay": Knob(0, 1.5, 1),
        "size": Knob(0.002, 0.3, 0.03),
        "size_decay": Knob(0, 0.7, 0.3),
        "longest_step": Knob(0.001, 0.5, 0.1),
        **_hold_knobs(scenario),
    }


def classic(run: Run, tuning: Tuning) -> None:
    """Sine dither, a washout filter, demodulation with a phase shift, and an integrator."""
    scenario = run.scenario
    spread = np.linspace(1, tuning["lowest_frequency"], scenario.inputs)
    frequencies = math.tau / tuning["period"] * spread
    angles = np.outer(np.arange(scenario.samples + 1), frequencies)
    dither = tuning["amplitude"] * np.sin(angles)
    shift = frequencies * tuning["delay"] + tuning["phase"]
    demodulator = 2 * tuning["gain"] / tuning["amplitude"] * np.sin(angles - shift)
    point, level = run.start, None
    for offset, weights in zip(dither, demodulator, strict=True):
        if (cost := run.sample(point + offset)) is not None:
            washed = 0.0 if level is None else cost - level
            level = cost - (1 - tuning["washout"]) * washed
            point = np.minimum(np.maximum(point - washed * weights, 0.0), 1.0)


def _classic_space(scenario: Scenario) -> Space:
    lag = scenario.response_time - scenario.dead_time
    return {
        "amplitude": Knob(0.003, 0.3, 0.04),
        "period": Knob(2.1, 20 + 10 * scenario.response_time, 4 + 2 * lag),
        "lowest_frequency": Knob(0.1, 0.95, 0.5),
        "gain": Knob(1e-6, 0.1, 0.001),
        "washout": Knob(0.01, 1, 0.3),
        "delay": Knob(0, 1 + scenario.response_time, scenario.dead_time),
        "phase": Knob(-1.5, 3, 0.5 if lag else 0),
    }


def bounded(run: Run, tuning: Tuning) -> None:
    """Scheinker's bounded extremum seeking, from cernml-extremum-seeking."""
    from cernml.extremum_seeking import ExtremumSeeker

    seeker = ExtremumSeeker(
        gain=tuning["gain"],
        oscillation_size=tuning["size"],
        oscillation_sampling=int(tuning["sampling"]),
        decay_rate=1 - tuning["decay"],
    )
    bounds = np.zeros_like(run.start), np.ones_like(run.start)
    steps = seeker.make_generator(run.start, bounds=bounds)
    step = next(steps)
    while True:
        step = steps.send(held_reading(run, step.params, tuning["hold"], tuning["settle"]))


def _bounded_space(scenario: Scenario) -> Space:
    return {
        "gain": Knob(0.03, 100, 6),
        "size": Knob(0.003, 0.5, 0.06),
        "sampling": Knob(3, 40, 4, whole=True),
        "decay": Knob(1e-5, 0.1, 0.002),
        **_hold_knobs(scenario),
    }


def bobyqa(run: Run, tuning: Tuning) -> None:
    """Py-BOBYQA in its noise mode; once its evaluations are spent, it holds the best point."""
    import pybobyqa

    n = run.scenario.inputs
    settle = 0.8 if run.scenario.response_time else 0
    np.random.seed(run.seed)
    with warnings.catch_warnings(action="ignore"):
        result = pybobyqa.solve(
            lambda point: held_reading(run, point, tuning["hold"], settle),
            run.start,
            bounds=(np.zeros(n), np.ones(n)),
            # The noise mode's full quadratic would spend a large plant's budget on one model.
            npt=None if n <= 5 else 2 * n + 1,
            rhobeg=tuning["radius"],
            maxfun=int(tuning["evaluations"]),
            objfun_has_noise=True,
            do_logging=False,
        )
    while True:
        run.sample(result.x)


def _bobyqa_grid(scenario: Scenario) -> list[Tuning]:
    n, slowness = scenario.inputs, round(scenario.response_time)
    holds = (1 + 4 * slowness, 1 + 2 * slowness) if slowness else (4, 1)
    plans = [(hold, budget) for budget in (6 * n + 6, min(15 * n + 15, 200)) for hold in holds]
    if scenario.optimum_drift or scenario.optimum_step:
        plans.append((max(holds[0], 15), scenario.samples))
    return [
        {"hold": hold, "evaluations": evaluations, "radius": radius}
        for (hold, evaluations), radius in itertools.product(plans, (0.1, 0.25))
    ]


def paper(run: Run, tuning: Tuning) -> None:
    """The paper's PRLI: this project with sine dither, the integral oracle and heavy ball."""
    grid = {"resolution": 1 / run.scenario.levels} if run.scenario.levels else {}
    inputs = [
        {"name": f"u{k}", "min": 0, "max": 1, "start": start, **grid}
        for k, start in enumerate(run.start.tolist())
    ]
    optimizer = {"kind": "heavy_ball", "step": tuning["step"], "momentum": tuning["momentum"]}
    controller = Controller.from_config(
        {
            "inputs": inputs,
            "timing": {"interval": 1, "period": tuning["period"]},
            "dither": {"shape": "sine", "amplitude": tuning["amplitude"]},
            "oracle": {"kind": "integral"},
            "optimizer": optimizer,
        }
    )
    for t in itertools.count():
        if (cost := run.sample(controller.ask(t))) is not None:
            controller.tell(t + product.READING_PHASE, cost)


def _paper_space(scenario: Scenario) -> Space:
    shortest = 2 * scenario.inputs + 1
    # The product refuses a dither of under half the actuator's step.
    least = max(0.002, 0.501 / scenario.levels if scenario.levels else 0)
    slowed = shortest * (1 + scenario.response_time)
    return {
        "period": Knob(shortest, min(8 * slowed, 1000), min(1.5 * slowed, 1000), whole=True),
        "amplitude": Knob(least, 0.2, max(least, 0.02)),
        "step": Knob(1e-4, 1, 0.02),
        "momentum": Knob(0, 0.9, 0.1),
    }


class Peer(NamedTuple):
    seek: Seek
    #: Ranges to search, or a grid to try in full.
    candidates: Callable[[Scenario], Space | list[Tuning]]
    #: The same law for a crowd, which searches the ranges.
    twin: Callable[[Crowd, Knobs], None] | None = None
    #: How many of the twin's best are played by the peer itself, where the two can differ.
    finalists: int = 1

    def tune(self, scenario: Scenario) -> tuple[Tuning, int]:
        """The best tuning, and how many were tried."""
        candidates = self.candidates(scenario)
        if isinstance(candidates, list):
            return best_of(scenario, self.seek, candidates), len(candidates)
        assert self.twin
        ranked = explore(scenario, self.twin, candidates)
        return best_of(scenario, self.seek, ranked[: self.finalists]), len(ranked)


PEERS = {
    "SPSA": Peer(spsa, _spsa_space, crowd_peers.spsa),
    "classic": Peer(classic, _classic_space, crowd_peers.classic),
    "bounded": Peer(bounded, _bounded_space, crowd_peers.bounded),
    "BOBYQA": Peer(bobyqa, _bobyqa_grid),
    "paper": Peer(paper, _paper_space, crowd_peers.paper, finalists=2),
}
