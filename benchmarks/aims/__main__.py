"""Prints each check's figures beside their aims. Exits 1 if one is missed or could not be run."""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from benchmarks.aims import conduct, earnings, household, reactor, shared_plant, solar, wind_farm
from benchmarks.aims.figure import CannotRun, Figure, Plan
from benchmarks.steering import peaks, peers, rig
from prli_controller import ConfigError


def spot(plan: Plan) -> Iterator[Figure]:
    """A start in the dark, with exploring, and a spot that covers 3% of a two-input range."""

    def found(seeker: rig.Seeker) -> float:
        seeds = plan.seeds(30)
        return sum(peaks.PeaksRig(peaks.SPOT, s).play(seeker).holds for s in seeds) / len(seeds)

    yield Figure("runs that find and hold the spot", found(plan.seeker), ".0%", at_least=0.9)
    yield Figure("by a 20-point scan, then perturb and observe", found(peers.scan_and_climb), ".0%")


CHECKS: dict[str, Callable[[Plan], Iterator[Figure]]] = {
    "clouds": solar.clouds,
    "wind-farm": wind_farm.wind_farm,
    "worst-sample": conduct.worst_sample,
    "settled": conduct.settled,
    "shared-plant": shared_plant.shared_plant,
    "idle-input": conduct.idle_input,
    "dawn": conduct.dawn,
    "reactor": reactor.reactor,
    "household": household.household,
    "strings": solar.strings,
    "spot": spot,
    "baseline": earnings.baseline,
    "gain": earnings.gain,
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.aims",
        description=__doc__,
        epilog="\n".join(f"{name:13} {check.__doc__}" for name, check in CHECKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("checks", nargs="*", metavar="CHECK", help="of those below (default: all)")
    add("--irradiance", type=Path, metavar="FILE", help="CSV: a header, then W/m² for each second")
    add("--runs", type=int, metavar="N", help="in place of each check's own number")
    add("--first-seed", type=int, default=0, metavar="N", help="reported figures start from 0")
    add("--no-keys", action="store_true", help="leave out `signals` and `explore`")
    return parser


def _print_row(name: str, cells: Sequence[str]) -> None:
    title, value, aim, verdict = cells
    print(f"| {name:<12} | {title:<48} | {value:>8} | {aim:<15} | {verdict:<7} |", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    flags = parser.parse_args(arguments)
    if unknown := set(flags.checks) - set(CHECKS):
        parser.error(f"there is no check {min(unknown)!r}; choose from {', '.join(CHECKS)}")
    if flags.first_seed < 0 or (flags.runs is not None and flags.runs < 1):
        parser.error("--runs must be 1 or more, and --first-seed 0 or more")
    seeker = rig.unsteered if flags.no_keys else rig.untuned
    plan = Plan(seeker, flags.first_seed, flags.runs, flags.irradiance)
    _print_row("check", ["figure", "measured", "aim", ""])
    _print_row("---", ["---", "---:", "---", "---"])
    failed = False
    for name in flags.checks or CHECKS:
        try:
            for figure in CHECKS[name](plan):
                _print_row(name, figure.cells())
                failed |= figure.missed
        except (CannotRun, ConfigError) as error:
            _print_row(name, [" ".join(str(error).split()), "", "", "NOT RUN"])
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
