"""The reach of importance sampling, and whether its errors are honest. All data are simulated.

The argument is ``reach`` or ``honesty``; the second may be followed by a number of systems.
"""

import logging
import sys
import time
from collections import defaultdict
from typing import Any

import numpy as np
from cases import Case, eleven

import shockbayes as sb
from shockbayes.exact.posterior import solution_of


def stages(count: int) -> Case:
    """A series of 2-of-4 stages, each with a common shock."""
    groups = [[f"{stage}{part}" for part in "abcd"] for stage in range(count)]
    structure = sb.series(*(sb.k_of_n(2, *group) for group in groups))
    system = sb.System(structure, {f"all {i}": group for i, group in enumerate(groups)})
    return system, {name: 0.5 if name in system.components else 0.02 for name in system.rate_names}


def reach() -> None:
    """Print the CPU seconds, once compiled, at the default prior."""
    for name, (system, rates), options in [
        ("compiling", stages(1), {"family": "weibull"}),
        ("eleven", eleven(), {}),
        ("eleven", eleven(), {"family": "weibull", "accuracy": 0.03}),
        ("100 in stages", stages(25), {"method": "importance"}),
        ("100 in stages", stages(25), {"family": "weibull", "accuracy": 0.03}),
    ]:
        records, start = system.simulate_autopsy(rates, 1000, rng=0), time.process_time()
        exact: Any = sb.exact.autopsy(system, records, **options)
        figures = f"to {exact.accuracy:.4f} sd, error {exact.error:.0e}, k {exact.pareto_k:.2f}"
        print(name, options, f"{time.process_time() - start:.1f} s", figures, flush=True)


def random_problem(rng: np.random.Generator) -> tuple[sb.System, Any, Any]:
    """Up to four rates, 1 to 300 records with or without autopsies, and prior shapes from 0.01."""
    names = list("ABC")[: rng.integers(2, 4)]
    structure = sb.k_of_n(int(rng.integers(1, len(names) + 1)), *names)
    victims = rng.choice(names, rng.integers(2, len(names) + 1), replace=False).tolist()
    system = sb.System(structure, {"common": victims} if rng.random() < 0.7 else {})
    rates = {name: rng.lognormal(-1.5 * (name == "common")) for name in system.rate_names}
    end = rng.choice([0.2, 1, 100])
    records = system.simulate_autopsy(rates, int(300 ** rng.random()), censor_at=end, rng=rng)
    records = records[["time", "status"]] if rng.random() < 0.5 else records
    shape = float(rng.choice([0.01, 0.1, 0.5, 2]))
    gammas = {name: sb.GammaPrior(shape, shape * rng.lognormal()) for name in rates}
    return system, records, gammas if rng.random() < 0.7 else None


def honesty(systems: int = 120) -> None:
    """Print how often a quantity is within three errors of the other routes' value."""
    rng, misses = np.random.default_rng(0), defaultdict(list)
    for _ in range(systems):
        arguments = random_problem(rng)
        true = sb.exact.autopsy(*arguments, max_points=50_000_000)
        if true.method == "importance sampling":
            continue
        exact: Any = sb.exact.autopsy(*arguments, method="importance")
        evidence, known = exact.log_evidence - true.log_evidence, solution_of(exact)
        shifts = ((exact.mean() - true.mean()) / true.std()).values
        relative = [
            *(exact.mean() / true.mean() - 1).values,
            *(exact.std() / true.std() - 1).values,
        ]
        misses[".error: means, sds, evidence"] += [x / exact.error for x in (*relative, evidence)]
        misses[".accuracy: means"] += list(shifts / exact.accuracy)
        misses["own error: evidence"] += [evidence / known.points.integral_error]
        for name, shift, ratio in zip(
            known.names, shifts, (exact.std() / true.std()).values, strict=True
        ):
            cuts = np.maximum(true.marginal(name).ppf([0.05, 0.5, 0.95]), 1e-300)
            errors = known.noise(name, cuts)[1]
            misses["own error: means"] += [shift / errors[0]]
            misses["own error: sds"] += [(ratio**2 - 1) / errors[1]]
            shares = exact.marginal(name).cdf(cuts) - true.marginal(name).cdf(cuts)
            misses["own error: quantiles"] += list(shares / errors[2:])
        misses["accuracy reached"] += [np.inf if known.shortfall else 0]
    for kind, values in misses.items():
        size = np.abs(values)
        print(f"{kind}: {(size <= 3).sum()} of {len(size)}; the worst {size.max():.1f}")


if __name__ == "__main__":
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    {"reach": reach, "honesty": honesty}[sys.argv[1]](*map(int, sys.argv[2:]))
