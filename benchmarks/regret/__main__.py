"""Regret of the untuned controller over that of the best peer tuned for each scenario."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.regret import product, report
from benchmarks.regret.baseline import Baseline, play_seeds
from benchmarks.regret.flags import add_choice_flags, chosen_groups, chosen_seeds
from benchmarks.regret.groups import GROUPS
from benchmarks.regret.peers import PEERS
from benchmarks.regret.random_plants import held_out
from benchmarks.regret.scenarios import Scenario


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret", description=__doc__)
    add_choice_flags(parser, GROUPS)
    add = parser.add_argument
    add("--held-out", action="store_true", help="each group's drawn plants, not its scenarios")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--fast", action="store_true", help="run only the product, against the stored scores")
    mode("--tune", nargs="*", choices=PEERS, help="search again for these peers (default: all)")
    add("--peers-only", action="store_true", help="tune peers, and do not run the product")
    add("--table", type=Path, metavar="FILE", help="write the tables, which are Markdown")
    add("--plot", type=Path, metavar="FILE", help="write a picture of the ratios")
    return parser


def measure(scenario: Scenario, baseline: Baseline, seeds: range, fast: bool) -> report.Result:
    peers = baseline.stored_regrets(scenario)
    if not fast:
        peers = {name: baseline.rerun(scenario, name, seeds) for name in peers}
    return report.Result.of(play_seeds(scenario, product.untuned, seeds), peers)


def tune(scenario: Scenario, baseline: Baseline, flags: argparse.Namespace) -> None:
    """Tune the peers that were asked for, or else those that have no tuning."""
    missing = [] if flags.fast else [p for p in PEERS if p not in baseline.peers_on(scenario)]
    for name in missing if flags.tune is None else flags.tune or PEERS:
        baseline.tune(scenario, name)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = build_parser()
    flags = parser.parse_args(arguments)
    seeds = chosen_seeds(parser, flags)
    offered = {group: held_out(group) for group in GROUPS} if flags.held_out else GROUPS
    results: dict[str, list[report.Result]] = {}
    for group, scenarios in chosen_groups(parser, flags, offered).items():
        baseline = Baseline(f"held-out-{group}" if flags.held_out else group)
        if flags.peers_only:
            for scenario in scenarios:
                tune(scenario, baseline, flags)
                print(scenario.name, baseline.stored_regrets(scenario), flush=True)
            continue
        print(report.header(group))
        results[group] = []
        for scenario in scenarios:
            tune(scenario, baseline, flags)
            results[group].append(measure(scenario, baseline, seeds, flags.fast))
            print(report.row(results[group][-1]), flush=True)
        print(report.footer(results[group]), end="\n\n")
    if results and flags.table:
        flags.table.write_text("".join(report.table(*each) for each in results.items()))
    if results and flags.plot:
        report.plot([result for each in results.values() for result in each], flags.plot)


if __name__ == "__main__":
    main()
