"""The cost of each answer for 4,000 simulated draws by 100 times on `eleven`."""

import time
import timeit
from functools import partial

import numpy as np
import xarray as xr
from cases import eleven

import shockbayes as sb


def main() -> None:
    """Print CPU seconds, and their ratio to those of `System.reliability`."""
    system, rng = eleven()[0], np.random.default_rng(0)
    coords = {"draw": range(4000), "rate_name": list(system.rate_names)}
    rates = xr.DataArray(rng.gamma(2, 0.1, (4000, len(system.rate_names))), coords)
    shapes, t = rates.copy(data=rng.gamma(8, 1 / 6, rates.shape)), np.linspace(0, 3, 100)
    answers = sb.reliability
    calls = {
        "System.reliability": partial(system.reliability, t),
        "curve": partial(answers.curve, system, t),
        "mean_life": partial(answers.mean_life, system),
        "b_life": partial(answers.b_life, system),
        "conditional_survival": partial(answers.conditional_survival, system, t, age=1),
        "independence_error": partial(answers.independence_error, system, t),
        "importance": partial(answers.importance, system, t),
        "fatal_probability": partial(answers.fatal_probability, system, by=t),
    }
    for family, shape in {"exponential": None, "Weibull": shapes}.items():
        seconds = {}
        for name, call in calls.items():
            run = partial(call, rates, weibull_shape=shape)
            seconds[name] = np.median(timeit.repeat(run, timer=time.process_time, number=1))
            ratio = seconds[name] / seconds["System.reliability"]
            print(f"{family:12}{name:22}{seconds[name]:6.2f} s{ratio:6.1f}")


if __name__ == "__main__":
    main()
