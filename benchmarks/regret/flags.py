"""The flags that pick groups, scenarios and seeds."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeVar

from benchmarks.regret.search import TUNING_SEEDS


class _Named(Protocol):
    @property
    def name(self) -> str: ...


_Scenario = TypeVar("_Scenario", bound=_Named)


def add_choice_flags(parser: argparse.ArgumentParser, groups: Iterable[str]) -> None:
    add = parser.add_argument
    add("--group", nargs="+", choices=list(groups), help="only these groups")
    add("--only", nargs="+", metavar="NAME", help="scenarios whose name holds one of these")
    add("--seeds", type=int, default=10, metavar="N", help="runs on each scenario")
    add("--first-seed", type=int, default=0, metavar="N", help="reported figures start from 0")


def chosen_seeds(parser: argparse.ArgumentParser, flags: argparse.Namespace) -> range:
    seeds = range(flags.first_seed, flags.first_seed + flags.seeds)
    if not seeds or seeds.start < 0:
        parser.error("--seeds must be 1 or more, and --first-seed 0 or more")
    if any(seed in seeds for seed in TUNING_SEEDS):
        parser.error(
            f"the peers are tuned on seeds {TUNING_SEEDS[0]} to {TUNING_SEEDS[-1]}; choose others"
        )
    return seeds


def chosen_groups(
    parser: argparse.ArgumentParser,
    flags: argparse.Namespace,
    groups: Mapping[str, Sequence[_Scenario]],
) -> dict[str, list[_Scenario]]:
    offered = {group: groups[group] for group in flags.group or groups}
    chosen = {
        group: [s for s in scenarios if any(part in s.name for part in flags.only or [""])]
        for group, scenarios in offered.items()
    }
    if not any(chosen.values()):
        names = ", ".join(s.name for scenarios in offered.values() for s in scenarios)
        parser.error(f"no such scenario; choose from {names}")
    return {group: scenarios for group, scenarios in chosen.items() if scenarios}
