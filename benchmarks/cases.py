"""Systems that the benchmarks share, each with the rates at which its records are simulated."""

import json
from pathlib import Path

import shockbayes as sb

Case = tuple[sb.System, dict[str, float]]

REFERENCE = Path(__file__).parents[1] / "tests/reference/autopsy.json"


def _with_rates(system: sb.System) -> Case:
    return system, {name: 0.5 if name in system.components else 0.1 for name in system.rate_names}


def eleven() -> Case:
    """Eleven components and eight overlapping common shocks."""
    spec = json.loads(REFERENCE.read_text())["systems"]["eleven"]
    return _with_rates(sb.System(sb.from_paths(spec["paths"]), spec["shocks"]))


def parallel_pair() -> Case:
    """Two components in parallel, with a common shock."""
    return _with_rates(sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]}))


def series_pair() -> Case:
    """Two components in series, with a common shock."""
    return _with_rates(sb.System(sb.series("A", "B"), {"both": ["A", "B"]}))


def vote() -> Case:
    """Two out of three, with a shock that hits them all."""
    return _with_rates(sb.System(sb.k_of_n(2, "A", "B", "C"), {"all": ["A", "B", "C"]}))
