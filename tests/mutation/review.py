"""After `mutmut run`: fails unless each survivor is listed as equivalent, and nothing else is.

A mutant is known by its function and its changed lines, since its number moves with every edit.
"""

import sys
import tomllib
from pathlib import Path

from mutmut.__main__ import (
    SourceFileMutationData,
    get_diff_for_mutant,
    status_by_exit_code,
    walk_mutatable_files,
)

EQUIVALENT = tomllib.loads((Path(__file__).parent / "equivalent.toml").read_text("utf-8"))
CAUGHT = ("killed", "timeout")


def describe(name, path):
    function = name.rpartition(".")[2].rpartition("__mutmut_")[0]
    function = function.removeprefix("x_").removeprefix("xǁ").replace("ǁ", ".")
    lines = get_diff_for_mutant(name, path=path).splitlines()[2:]
    added = [line[1:].strip() for line in lines if line.startswith("+")]
    removed = [line[1:].strip() for line in lines if line.startswith("-")]
    return f"{function}: {' '.join(added) or 'without ' + ' '.join(removed)}"


def main():
    total, survivors = 0, []
    for path in walk_mutatable_files():
        results = SourceFileMutationData(path=path)
        results.load()
        total += len(results.exit_code_by_key)
        for name, code in results.exit_code_by_key.items():
            if status_by_exit_code[code] not in CAUGHT:
                survivors.append(describe(name, path))
    listed = {mutant for group in EQUIVALENT["group"] for mutant in group["mutants"]}
    unexplained = [mutant for mutant in survivors if mutant not in listed]
    for mutant in unexplained:
        print(f"survived: {mutant}")
    for mutant in sorted(gone := listed - set(survivors)):
        print(f"listed, but no survivor: {mutant}")
    equivalent = len(survivors) - len(unexplained)
    print(f"{total} mutants: {total - len(survivors)} killed, {equivalent} equivalent")
    sys.exit(bool(unexplained or gone or not total))


if __name__ == "__main__":
    main()
