"""A problem of each kind, in the release's own calls. All the data are simulated or made up."""

from pathlib import Path

import pandas as pd

import shockbayes as sb

HERE = Path(__file__).parent
FILES = HERE / "files"

PUMPS = sb.System(
    sb.series("controller", sb.k_of_n(2, "A", "B", "C")),
    shocks={"flood": ["A", "B"]},
    shared_rates={"pump": ["A", "B", "C"]},
)
PAIR = sb.System(sb.parallel("A", "B"), shocks={"both": ["A", "B"]})
TRIO = sb.System(sb.k_of_n(2, "A", "B", "C"))
GROUP = TRIO.with_common_cause("pump", ["A", "B", "C"])
BETA_GROUP = TRIO.with_common_cause("pump", ["A", "B", "C"], model="beta")
PANEL = sb.experts.Panel({"book": 3, "log": 2}, {"first": ["book"], "second": ["book", "log"]})
GAMMA, SHAPE, BETA = sb.GammaPrior(2, 4000), sb.GammaPrior(4, 3), sb.BetaPrior(9, 1)

TIMES = pd.DataFrame({"time": [400.0, 900, 1600, 2200]})
AUTOPSIES = pd.DataFrame(
    {
        "time": [430.0, 3354, 1200, 2100, 800],
        "status": ["working", "failed", "failed", "working", "failed"],
        "failed": ["", "B;C", "A;B", "A", "A"],
        "unknown": ["", "", "", "", "B;C"],
    }
)
LIFETIMES = pd.DataFrame(
    {
        "A": [500.0, 1400, 700, 3000, 2100, 900, 3000],
        "B": [1100.0, 600, 700, 1900, 2500, 300, 3000],
        "A_event": [1, 1, 1, 0, 1, 1, 0],
        "B_event": [1, 1, 1, 1, 1, 1, 0],
    }
)
UNTIED = LIFETIMES.drop(index=2)
BENCH = {"counts": {"A": 2}, "time_on_test": {"A": 5000}}
EXPOSURES = pd.DataFrame(
    {"A": [3000.0, 4500], "B": [2500.0, 5200], "both": [9000.0, 14_000]}, index=["first", "second"]
)
_STATES = ["A up, B up", "A up, B down", "A down, B up", "A down, B down"]
CHANCES = {
    "first": dict(zip(_STATES, [0.7, 0.1, 0.1, 0.1], strict=True)),
    "second": dict(zip(_STATES, [0.6, 0.2, 0.15, 0.05], strict=True)),
}
TOTALS = {"A": 8000, "B": 10_000, "both": 40_000}
SUMS = {"first": {"A": 4200, "B": 6000}, "second": {"A": 9000, "B": 9600}}
TESTS = {
    "component_tests": {"A": {"passed": 9, "failed": 1}},
    "opinion": {"passed": 5, "failed": 0},
    "system_tests": {"passed": 6, "failed": 1},
}


def earlier():
    return sb.exact.autopsy(PAIR, TIMES[:2], GAMMA)


def _states(twin):
    return twin.experts.states(PAIR, CHANCES, PANEL, prior=1, precision=10)


def _totals(twin, **options):
    return twin.experts.noisy_totals(PAIR, TOTALS, 5, GAMMA, precision=10, **options)


# Each takes `sb.models` or `sb.exact`.
TWINS = {
    "autopsy": lambda twin: twin.autopsy(PUMPS, AUTOPSIES, GAMMA),
    "bench": lambda twin: twin.autopsy(PAIR, TIMES, GAMMA, **BENCH),
    "common_cause": lambda twin: twin.autopsy(GROUP, AUTOPSIES, GAMMA),
    "updated": lambda twin: twin.autopsy(PAIR, TIMES[2:], earlier()),
    "marshall_olkin": lambda twin: twin.marshall_olkin(PAIR, LIFETIMES, GAMMA, records=TIMES),
    "freund": lambda twin: twin.freund(UNTIED, GAMMA),
    "jeffreys": lambda twin: twin.freund(UNTIED, "jeffreys"),
    "demand_tests": lambda twin: twin.demand_tests(
        PAIR, BETA, shock_tests={"both": {"passed": 20, "failed": 1}}, **TESTS
    ),
    "demand_rates": lambda twin: twin.demand_tests(PAIR, earlier(), mission_time=300, **TESTS),
    "demand_states": lambda twin: twin.demand_tests(PAIR, _states(sb.exact), **TESTS),
    "demand_totals": lambda twin: twin.demand_tests(
        PAIR, _totals(twin), mission_time=300, component_tests=TESTS["component_tests"]
    ),
    "conjugate": lambda twin: twin.experts.conjugate(
        PAIR, EXPOSURES, PANEL, GAMMA, background="survivals"
    ),
    "overlap": lambda twin: twin.experts.overlap(PAIR, EXPOSURES, PANEL, GAMMA),
    "pooled": lambda twin: twin.experts.pooled(PAIR, EXPOSURES, GAMMA),
    "states": _states,
    "noisy_totals": _totals,
    "ordered_totals": lambda twin: _totals(twin, ordered=True),
    "noisy_lifetimes": lambda twin: twin.experts.noisy_lifetimes(
        PAIR, SUMS, PANEL, GAMMA, precision=10
    ),
}

_WEIBULL = {"family": "weibull", "shape_prior": SHAPE}
MODELS = TWINS | {
    "weibull": lambda twin: twin.autopsy(PUMPS, AUTOPSIES, GAMMA, **_WEIBULL),
    "weibull_common_cause": lambda twin: twin.autopsy(GROUP, AUTOPSIES, GAMMA, **_WEIBULL),
    "weibull_lifetimes": lambda twin: twin.marshall_olkin(PAIR, LIFETIMES, GAMMA, **_WEIBULL),
}
