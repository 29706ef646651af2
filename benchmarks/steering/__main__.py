"""How the untuned controller does with measured limits, context, several peaks and cliffs."""

import argparse
from collections.abc import Sequence

from benchmarks.regret import report
from benchmarks.regret.flags import add_choice_flags, chosen_groups, chosen_seeds
from benchmarks.steering import cliffs, context, limits, peaks, rig

#: Each has `SCENARIOS`, `TITLES`, `measure`, `cells` and `summary`.
GROUPS = {"limits": limits, "context": context, "peaks": peaks, "cliffs": cliffs}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.steering", description=__doc__)
    add_choice_flags(parser, GROUPS)
    parser.add_argument("--no-keys", action="store_true", help="leave out `signals` and `explore`")
    flags = parser.parse_args(arguments)
    seeds, seeker = chosen_seeds(parser, flags), rig.unsteered if flags.no_keys else rig.untuned
    offered = {name: group.SCENARIOS for name, group in GROUPS.items()}
    for name, scenarios in chosen_groups(parser, flags, offered).items():
        group, rows = GROUPS[name], []
        print(report.header(name, group.TITLES))
        for scenario in scenarios:
            rows.append(group.measure(scenario, seeds, seeker))
            print(report.line(scenario.name, group.cells(rows[-1])), flush=True)
        for title, cells in group.summary(rows).items():
            print(report.line(title, cells + [""] * (len(group.TITLES) - len(cells))))
        print()


if __name__ == "__main__":
    main()
