"""The reach of the closed form and quadrature, on simulated records. Arguments pick cases."""

import logging
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from cases import eleven

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route

PRIORS = {f"shape {a}": sb.GammaPrior(a, 2 * a) for a in (2, 0.5, 0.01)} | {"default": None}
PAIR = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
FOUR = sb.System(sb.k_of_n(2, *"ABC"), {"ABC": list("ABC")})
FIVE = sb.System(sb.k_of_n(2, *"ABC"), {"AB": list("AB"), "BC": list("BC")})


def simulated(system: sb.System, size: int) -> pd.DataFrame:
    """Autopsies at own rates from 0.5 to 1, and common rates of 0.2."""
    own = dict(zip(system.components, np.linspace(0.5, 1, len(system.components)), strict=True))
    rates = {name: own.get(name, 0.2) for name in system.rate_names}
    return system.simulate_autopsy(rates, size, rng=0)


def cases() -> Iterator[tuple[str, sb.System, pd.DataFrame, float]]:
    """Each case's name, system and records, and the CPU seconds that it may take."""
    masked, fifty = (sb.System(sb.series(*(f"c{i}" for i in range(n)))) for n in (3, 50))
    yield "pair, 8 times", PAIR, simulated(PAIR, 8)[["time"]], 5
    yield "series of 3, 500 times", masked, simulated(masked, 500)[["time"]], 5
    yield "series of 50, 10,000 autopsies", fifty, simulated(fifty, 10_000), 2
    yield "3 rates, 1,000 times", PAIR, simulated(PAIR, 1000)[["time"]], 10
    mirrored = sb.System(sb.parallel(*"ABC"))
    yield "3 mirrored rates, 1,000 times", mirrored, simulated(mirrored, 1000)[["time"]], 10
    parts = [f"c{i}" for i in range(6)]
    shared = sb.System(sb.k_of_n(4, *parts), {"all": parts}, {"a": parts[:3], "b": parts[3:]})
    yield "7 shocks on 3 rates, 1,000 autopsies", shared, simulated(shared, 1000), 10
    for system, size, allowed in [(FOUR, 200, 30), (FIVE, 50, 60)]:
        name, records = f"{len(system.rate_names)} rates, {size}", simulated(system, size)
        yield f"{name} autopsies", system, records, allowed
        yield f"{name} times", system, records[["time"]], allowed
    four = sb.System(sb.parallel(*"ABCD"), {"all": list("ABCD")})
    yield "5 mirrored rates, 50 times", four, simulated(four, 50)[["time"]], 60
    pairs = {f"ab{i}": [f"a{i}", f"b{i}"] for i in range(3)}
    trains = sb.System(sb.series(*(sb.parallel(*pair) for pair in pairs.values())), pairs)
    yield "3 blocks of 3 rates, 200 autopsies", trains, simulated(trains, 200), 10
    for name, system, size in [
        ("5 rates", FIVE, 20_000),
        ("6 rates", sb.System(sb.parallel(*"ABCDEF")), 1000),
        ("15 of 30", sb.System(sb.k_of_n(15, *(f"c{i}" for i in range(30)))), 100),
    ]:
        yield f"too large: {name}, {size:,} times", system, simulated(system, size)[["time"]], 5
    large = eleven()[0]
    yield "too large: eleven, 1,000 autopsies", large, simulated(large, 1000), 5


def main(chosen: list[str]) -> None:
    """Print a line for each case and prior."""
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    warm_up = PAIR, simulated(PAIR, 2), sb.GammaPrior(1, 1)
    sb.exact.autopsy(*warm_up, method="quadrature")  # loads the compiled loop
    for name, system, records, allowed in cases():
        for kind, prior in PRIORS.items():
            label = f"{name}, {kind}"
            if chosen and not any(part in label for part in chosen):
                continue
            start = time.process_time()
            try:
                exact = RateSolution(autopsy_problem(system, records, prior), Route())
                outcome, limit = f"{exact.method}, error {exact.error:.0e}", allowed
            except sb.TooLargeError:
                outcome, limit = "handed on", 5
            seconds = time.process_time() - start
            print(f"{label:50}{seconds:6.1f} s of {limit:2}   {outcome}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
