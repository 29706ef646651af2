"""CPU time of a sample, over that of a step of cernml-extremum-seeking in the same run."""

import argparse
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.regret import product
from benchmarks.regret.landscape import Array
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.survey import SOLVED
from prli_controller import Controller

#: For three inputs.
TARGET_RATIO = 5.0


class Tape:
    """Stands in for a controller, and records its readings and which samples held a jump."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.readings: list[tuple[float, float]] = []
        self.jumps_so_far: list[int] = []

    def ask(self, t: float) -> Array:
        return self._controller.ask(t)

    def tell(self, t: float, cost: float) -> None:
        self._controller.tell(t, cost)
        self.readings.append((t, cost))
        self.jumps_so_far.append(self._controller.status()["jumps"])

    def status(self) -> dict[str, Any]:
        return self._controller.status()


class Timing(NamedTuple):
    """Seconds of CPU."""

    sample: float
    peer_step: float
    mean_jump: float
    longest_jump: float
    ending: float


def _time_product(run: Run, tape: Tape) -> Array:
    """The controller is deterministic, so the tape repeats its run with no plant in between."""
    controller = Controller.from_config(product.config_of(run))
    stamps = [time.thread_time()]
    for k, (t, cost) in enumerate(tape.readings):
        controller.ask(k * run.scenario.interval)
        controller.tell(t, cost)
        stamps.append(time.thread_time())
    return np.diff(stamps)


def _time_peer(run: Run, tape: Tape) -> Array:
    from cernml.extremum_seeking import ExtremumSeeker

    seeker = ExtremumSeeker()
    step = seeker.calc_next_step(run.start, cost=1, bounds=product.limits_of(run.scenario))
    stamps = [time.thread_time()]
    for _, cost in tape.readings:
        step = seeker.calc_next_step(step, cost=cost)
        stamps.append(time.thread_time())
    return np.diff(stamps)


def measure(inputs: int, samples: int, repeats: int) -> Timing:
    run = Run(Scenario("cpu", inputs, layout=200, noise=0.003, samples=samples), seed=0)
    tape = Tape(Controller.from_config(product.config_of(run)))
    run.play(lambda run: product.drive(tape, run))
    clock = np.median(np.diff([time.thread_time() for _ in range(1000)]))
    # Each sample's median over the repeats leaves out what other programs did to the caches.
    rounds = [(_time_product(run, tape), _time_peer(run, tape)) for _ in range(repeats)]
    own, peer = np.median(rounds, axis=0) - clock
    jumps = own[np.diff(tape.jumps_so_far, prepend=0) > 0]
    return Timing(own.mean(), peer.mean(), jumps.mean(), own.max(), run.ending)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret.cpu", description=__doc__)
    parser.add_argument("--inputs", type=int, nargs="+", default=[1, 3, 10, 50])
    parser.add_argument("--samples", type=int, default=6000)
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args(arguments)
    print("| inputs | sample, µs | cernml, µs | ratio | mean jump, ms | longest, ms | at end |")
    print("| -----: | ---------: | ---------: | ----: | ------------: | ----------: | -----: |")
    faults = []
    for inputs in flags.inputs:
        timing = measure(inputs, flags.samples, flags.repeats)
        ratio = timing.sample / timing.peer_step
        print(
            f"| {inputs:6} | {timing.sample * 1e6:10.1f} | {timing.peer_step * 1e6:10.1f} "
            f"| {ratio:5.1f} | {timing.mean_jump * 1e3:13.2f} | {timing.longest_jump * 1e3:11.2f} "
            f"| {timing.ending:6.4f} |",
            flush=True,
        )
        if inputs == 3 and ratio > TARGET_RATIO:
            faults.append(f"3 inputs cost over {TARGET_RATIO:g} steps of cernml")
        if timing.ending > SOLVED:
            faults.append(f"{inputs} inputs did not converge")
    for fault in faults:
        print(f"FAILED: {fault}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
