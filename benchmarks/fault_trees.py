"""The CPU time from an Open-PSA file to its exact top probability, beside SCRAM's.

Usage: python benchmarks/fault_trees.py FOLDER

FOLDER holds one tree a file, such as the Aralia set (openpra-org/aralia-fault-tree-dataset).
SCRAM is the Debian package `scram`; without it, only shockbayes is timed.
"""

import argparse
import resource
import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd
from defusedxml.ElementTree import fromstring

import shockbayes as sb

MISSION_TIME = 8760
PATIENCE = 120  # seconds on the clock


def ours(path: Path) -> dict[str, float]:
    """Read the tree, build its diagram and evaluate it."""
    read, start = sb.read_open_psa, time.process_time()  # the import is not timed
    tree = read(path, mission_time=MISSION_TIME)
    probability = tree.system.failure_probability(tree.probabilities)
    seconds = time.process_time() - start
    return {"events": len(tree.system.components), "probability": probability, "seconds": seconds}


def scram(path: Path) -> dict[str, float]:
    """The same by SCRAM's diagram. It must list cut sets, so it is held to those of one event."""
    options = f"--bdd --probability true --limit-order 1 --mission-time {MISSION_TIME}".split()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        ["scram", *options, path], capture_output=True, check=True, timeout=PATIENCE
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {
        "scram": float(fromstring(done.stdout).find(".//sum-of-products").get("probability")),
        "scram seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
    }


def main() -> None:
    """Print the table, and the trees that were refused."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    rows = {}
    for path in sorted(parser.parse_args().folder.glob("*.xml")):
        try:
            rows[path.stem] = ours(path)
            rows[path.stem] |= scram(path) if shutil.which("scram") else {}
        except (sb.InputError, sb.TooLargeError, subprocess.SubprocessError) as error:
            print(f"{path.stem}: {str(error).replace(str(path), path.name)}")
    if not rows:
        parser.error("the folder holds no tree that can be read")

    table = pd.DataFrame.from_dict(rows, orient="index")
    times = table.filter(like="seconds")
    if "scram" in table:
        table["ratio"] = table["seconds"] / table["scram seconds"]
        table["agree"] = table["probability"].map(lambda p: float(f"{p:.5e}")) == table["scram"]
    formats = dict.fromkeys([*times, "ratio"], "{:.2f}".format)
    print(table.to_string(formatters=formats, float_format="{:.5e}".format))
    print(times.agg(["median", "max", "sum"]).round(2))
    if "scram" in table:
        print(f"ratio of the sums: {times['seconds'].sum() / times['scram seconds'].sum():.1f}")


if __name__ == "__main__":
    main()
