"""Regret of the untuned controller over that of the best peer tuned for each scenario."""

import argparse
import statistics
from collections.abc import Sequence
from pathlib import Path

from benchmarks.regret import product, report
from benchmarks.regret.baseline import REPORT_SEEDS, SUITE_FILE, Baseline, median_regret, play_seeds
from benchmarks.regret.peers import PEERS
from benchmarks.regret.random_plants import draw_plant
from benchmarks.regret.scenarios import SCENARIOS, Scenario


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", metavar="NAME", help="scenarios whose name holds one of these")
    add("--seeds", type=int, default=REPORT_SEEDS, help="runs behind each median")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--fast", action="store_true", help="run only the product, against the stored scores")
    mode("--tune", nargs="*", choices=PEERS, help="search again for these peers (default: all)")
    add("--peers-only", action="store_true", help="tune peers, and do not run the product")
    add("--random", type=int, metavar="N", help="N random plants in place of the scenarios")
    add("--seed", type=int, default=1, help="from which the random plants are drawn")
    add("--table", type=Path, metavar="FILE", help="write the table, which is Markdown")
    add("--plot", type=Path, metavar="FILE", help="write a picture of the ratios")
    return parser


def measure(scenario: Scenario, baseline: Baseline, seeds: int, fast: bool) -> report.Result:
    runs = play_seeds(scenario, product.untuned, seeds)
    ending = statistics.median(run.ending for run in runs)
    peers = baseline.stored_regrets(scenario)
    if not fast:
        peers = {name: baseline.rerun(scenario, name, seeds) for name in peers}
    return report.Result(scenario.name, median_regret(runs), ending, peers)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = build_parser()
    flags = parser.parse_args(arguments)
    scenarios, path = list(SCENARIOS), SUITE_FILE
    if flags.random:
        scenarios = [draw_plant("random", flags.seed, index) for index in range(flags.random)]
        path = SUITE_FILE.with_stem(f"tunings-random-{flags.seed}")
    chosen = [s for s in scenarios if any(part in s.name for part in flags.only or [""])]
    if not chosen:
        parser.error(f"no such scenario; choose from {', '.join(s.name for s in scenarios)}")
    if not 1 <= flags.seeds <= 1000:
        parser.error("--seeds must be from 1 to 1000")
    baseline = Baseline(path)
    results = []
    if not flags.peers_only:
        print(report.header())
    for scenario in chosen:
        missing = [] if flags.fast else [p for p in PEERS if p not in baseline.peers_on(scenario)]
        for name in missing if flags.tune is None else flags.tune or PEERS:
            baseline.tune(scenario, name)
        if flags.peers_only:
            print(scenario.name, baseline.stored_regrets(scenario), flush=True)
        else:
            results.append(measure(scenario, baseline, flags.seeds, flags.fast))
            print(report.row(results[-1]), flush=True)
    if results:
        print(report.footer(results))
        if flags.table:
            flags.table.write_text(report.table(results))
        if flags.plot:
            report.plot(results, flags.plot)


if __name__ == "__main__":
    main()
