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

# What came with release 0.2.
PART = sb.System("part")
DEVICE = sb.System(sb.series("flaw", "wear"))
LOGNORMAL = sb.LogNormalPrior(5e-4, error_factor=5)
SHARES = sb.SharesPrior(GAMMA, {"A": 1, "B": 1, "both": 0.5})
GROUP_SHARES = sb.SharesPrior(GAMMA, [9.5, 0.3, 0.2])

MODES = pd.DataFrame(
    {
        "time": [30.0, 80, 900, 1500, 2100, 2500],
        "status": ["failed"] * 5 + ["working"],
        "failed": ["flaw", "flaw", "wear", "wear", "wear", "none"],
        "count": [1, 1, 1, 2, 1, 6],
    }
)
INSPECTIONS = pd.DataFrame(
    [
        (0, 1000, 2000, "found failed", "A;C", 2),
        (0, 2000, 3000, "failed", "B;C", 1),
        (500, 3000, None, "working", "C", 3),
        (0, 2500, None, "working", "none", 9),
    ],
    columns=["entry", "lower", "upper", "status", "failed", "count"],
)
CONDITIONS = pd.DataFrame(
    {
        "time": [2000.0, 1700, 2000, 1200, 640, 910, 450, 700, 130, 260, 180, 330],
        "status": ["working", "failed", "working"] + ["failed"] * 9,
        "celsius": [80] * 4 + [110] * 4 + [140] * 4,
        "volts": [10, 20] * 6,
        "load": [1.0, 3, 2, 5, 4, 1, 2, 2, 3, 1, 5, 4],
        "plant": ["east", "north", "west"] * 4,
    }
)
EVENTS = pd.DataFrame({"name": ["pump"], "exposure": [5e4], "n1": [12], "n2": [1], "n3": [0]})
PLANTS = pd.DataFrame({"plant": list("abc"), "exposure": [9e3, 2e3, 3e3], "count": [5, 0, 9]})
SHARED_LOAD = pd.DataFrame(
    {"A": [500.0, 140, 700, 330], "B": [610.0, 400, 450, 390], "C": [200.0, 460, 720, 90]}
)

LATER_TWINS = {
    "inspections": lambda twin: twin.autopsy(PUMPS, INSPECTIONS[2:], GAMMA),
    "shares": lambda twin: twin.autopsy(PAIR, TIMES, SHARES),
    "event_counts": lambda twin: twin.event_counts(GROUP, EVENTS, {"pump": GROUP_SHARES}),
    "records_and_events": lambda twin: twin.autopsy(GROUP, AUTOPSIES, GAMMA, events=EVENTS),
    "load_sharing": lambda twin: twin.load_sharing(SHARED_LOAD, GAMMA),
}
_LAWS = {"celsius": "arrhenius", "volts": "power", "load": "linear", "plant": "levels"}
LATER_MODELS = LATER_TWINS | {
    "intervals": lambda twin: twin.autopsy(PUMPS, INSPECTIONS, GAMMA, **_WEIBULL),
    "lognormal_prior": lambda twin: twin.autopsy(PUMPS, AUTOPSIES, LOGNORMAL),
    "known_shape": lambda twin: twin.autopsy(
        DEVICE, MODES, GAMMA, family={"wear": "weibull"}, shape_prior={"wear": 2.5}
    ),
    "families": lambda twin: twin.autopsy(
        DEVICE, MODES, GAMMA, family={"flaw": "loglogistic", "wear": "lognormal"}, shape_prior=SHAPE
    ),
    "limited": lambda twin: twin.autopsy(DEVICE, MODES, GAMMA, limited={"flaw": BETA}),
}

# These rest on priors that the user does not give, which a later release may improve.
WITH_DEFAULTS = {
    "default_prior": lambda twin: twin.autopsy(PUMPS, AUTOPSIES),
    "default_common_cause": lambda twin: twin.autopsy(GROUP, AUTOPSIES, family="weibull"),
    "accelerated": lambda twin: twin.autopsy(
        PART, CONDITIONS, family="weibull", covariates={"celsius": "arrhenius"}
    ),
    "laws": lambda twin: twin.autopsy(PART, CONDITIONS, GAMMA, covariates=_LAWS),
    "fleet": lambda twin: twin.autopsy(PART, CONDITIONS, GAMMA, by="plant"),
    "fleet_counts": lambda twin: twin.event_counts(PART, PLANTS, GAMMA, by="plant"),
}
AT = {
    "accelerated": {"celsius": 50},
    "laws": {"celsius": 90, "volts": 12, "load": 2, "plant": "west"},
    "fleet": {"plant": "west"},
    "fleet_counts": {"plant": "b"},
}

ALL_TWINS = TWINS | LATER_TWINS
ALL_MODELS = MODELS | LATER_MODELS | WITH_DEFAULTS

# The command's arguments, which are given in a copy of FILES.
COMMANDS = {
    "autopsies": "pumps.toml returns.csv --time 1000 --time 2000 --forecast 300 --title Skids",
    "load sharing": "fans.toml fans.csv --time 100",
    "fault tree": "cooling.xml events.csv --mission-time 72",
    "own headers": "seal.toml seals.csv --column time=hours --column status=state --column "
    "count=qty --status F=failed --status S=working --family weibull --time 2000 --time-unit hours",
    "conditions": "seal.toml conditions.csv --covariate celsius=arrhenius --at celsius=50 "
    "--ignore volts --ignore load --ignore plant --time 2000",
}
