"""One Weibull mode with late entry: our posterior beside two libraries' maximum likelihood."""

import time
from collections.abc import Iterator
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
import surpyval
from runs import in_new_process

import shockbayes as sb
from shockbayes import fit, read_autopsy
from shockbayes.models import autopsy


def ours(table: pd.DataFrame) -> tuple[float, float]:
    """The posterior medians of the shape and the scale."""
    unit = sb.System("transformer")
    records = read_autopsy(table, unit, columns={"status": "event", "entry": "entry"})
    model = autopsy(unit, records, family="weibull")
    draws = fit(model, random_seed=1, progressbar=False, log_likelihood=False).posterior
    return float(draws["weibull_shape"].median()), 1 / float(draws["rate"].median())


def with_surpyval(table: pd.DataFrame) -> tuple[float, float]:
    """The shape and the scale."""
    found = surpyval.Weibull.fit(x=table["time"], c=1 - table["event"], tl=table["entry"])
    return found.beta, found.alpha


def with_lifelines(table: pd.DataFrame) -> tuple[float, float]:
    """The shape and the scale."""
    found = lifelines.WeibullFitter().fit(table["time"], table["event"], entry=table["entry"])
    return found.rho_, found.lambda_


CONTENDERS = {
    "shockbayes, 4,000 draws": ours,
    f"SurPyval {surpyval.__version__}": with_surpyval,
    f"lifelines {lifelines.__version__}": with_lifelines,
}


def run(name: str, path: Path) -> dict[str, str]:
    """Six fits in one process."""
    table, seconds = pd.read_csv(path), []
    for _ in range(6):
        start = time.perf_counter()
        shape, scale = CONTENDERS[name](table)
        seconds.append(time.perf_counter() - start)
    return {
        "Library": name,
        "First in a process, s": f"{seconds[0]:.2f}",
        "Later, s": f"{np.median(seconds[1:]):.2f}",
        "Shape": f"{shape:.2f}",
        "Scale, years": f"{scale:.1f}",
    }


def rows(path: Path) -> Iterator[dict[str, str]]:
    """One for each library, once our caches are full."""
    ours(pd.read_csv(path))
    for name in CONTENDERS:
        yield in_new_process(run, name, path)
