"""Run the speed benchmarks, and write their tables into ``docs/performance.md``.

    python benchmarks/performance.py [NAME ...] [--transformers CSV]

All of them take about half an hour, on a machine with nothing else to do. ``peers`` needs
``pip install pystan`` and a C++ compiler. ``point_estimates`` needs ``pip install surpyval
lifelines`` and the power transformers' table, and is left out without it.
"""

import argparse
import importlib
import re
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parents[1] / "docs/performance.md"
NAMES = "peers sizes gains point_estimates kernel intervals lifetimes experts".split()  # noqa: SIM905


def markdown(table: pd.DataFrame) -> str:
    """Columns of numbers are set to the right."""
    cells = table.fillna("").astype(str)
    sides = ["---:" if cells[c].str.fullmatch(r"[\d.,]*").all() else "---" for c in cells]
    return "".join(f"| {' | '.join(row)} |\n" for row in [list(cells), sides, *cells.to_numpy()])


def write(name: str, table: pd.DataFrame) -> None:
    """Replace the table that follows the comment ``<!-- name -->``."""
    mark = f"<!-- {name} -->\n\n"
    page, found = re.subn(mark + r"(\|.*\n)*", lambda _: mark + markdown(table), PAGE.read_text())
    if found != 1:
        raise SystemExit(f"{PAGE.name} must have {mark.strip()} once.")
    PAGE.write_text(page)


def main() -> None:
    """Each benchmark is a module whose ``rows`` yields those of its table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--transformers", type=Path, help="with the columns time, event and entry")
    given = parser.parse_args()
    for name in given.names or NAMES:
        needs = [given.transformers] * (name == "point_estimates")
        if None in needs:
            print(f"{name} is left out: give --transformers.")
            continue
        rows = []
        for row in importlib.import_module(name).rows(*needs):
            print(row, flush=True)
            rows.append(row)
        write(name, pd.DataFrame(rows))


if __name__ == "__main__":
    main()
