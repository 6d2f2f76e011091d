"""Bayesian reliability of systems whose parts fail together.

``analyze(data)`` goes from a table to a checked answer. At the lower level, ``models.X(args)``
builds a PyMC model, and ``exact.X(args)`` gives its reference posterior.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

__all__ = [
    "Analysis",
    "BetaPrior",
    "Estimate",
    "GammaPrior",
    "Hazards",
    "InputError",
    "LogNormalPrior",
    "SharesPrior",
    "System",
    "TooLargeError",
    "analyze",
    "calibrate",
    "check_draws",
    "check_model",
    "check_prior",
    "check_sensitivity",
    "exact",
    "experts",
    "fit",
    "from_cuts",
    "from_paths",
    "k_of_n",
    "likelihoods",
    "models",
    "parallel",
    "plots",
    "read_analysis",
    "read_autopsy",
    "read_events",
    "read_fit",
    "read_lifetimes",
    "read_open_psa",
    "read_system",
    "reliability",
    "report",
    "sample_predictive",
    "series",
    "simulate_events",
    "simulate_freund",
    "simulate_load_sharing",
]

if TYPE_CHECKING:
    from shockbayes import exact, experts, likelihoods, models, plots, reliability
    from shockbayes.analysis.estimate import Estimate
    from shockbayes.analysis.fitting import analyze
    from shockbayes.analysis.result import Analysis, read_analysis
    from shockbayes.checks.posterior_predictive import check_model
    from shockbayes.checks.sensitivity import check_sensitivity
    from shockbayes.diagnostics import check_draws
    from shockbayes.errors import InputError, TooLargeError
    from shockbayes.evidence.events import simulate_events
    from shockbayes.fitted.saved_fit import read_fit
    from shockbayes.hazards.hazards import Hazards
    from shockbayes.inference import calibrate, check_prior, fit, sample_predictive
    from shockbayes.inputs import (
        read_autopsy,
        read_events,
        read_lifetimes,
        read_open_psa,
        read_system,
    )
    from shockbayes.priors import BetaPrior, GammaPrior, LogNormalPrior, SharesPrior
    from shockbayes.reporting import report
    from shockbayes.systems import System, from_cuts, from_paths, k_of_n, parallel, series
    from shockbayes.systems.freund import simulate_freund, simulate_load_sharing
else:
    # Everything loads on first use, since PyMC alone takes seconds to import.
    _HOMES = {
        "analysis.estimate": ["Estimate"],
        "analysis.fitting": ["analyze"],
        "analysis.result": ["Analysis", "read_analysis"],
        "fitted.saved_fit": ["read_fit"],
        "checks.sensitivity": ["check_sensitivity"],
        "diagnostics": ["check_draws"],
        "evidence.events": ["simulate_events"],
        "checks.posterior_predictive": ["check_model"],
        "reporting": ["report"],
        "errors": ["InputError", "TooLargeError"],
        "hazards.hazards": ["Hazards"],
        "inference": ["calibrate", "check_prior", "fit", "sample_predictive"],
        "inputs": ["read_events", "read_autopsy", "read_lifetimes", "read_open_psa", "read_system"],
        "priors": ["BetaPrior", "GammaPrior", "LogNormalPrior", "SharesPrior"],
        "systems": ["System", "from_cuts", "from_paths", "k_of_n", "parallel", "series"],
        "systems.freund": ["simulate_load_sharing", "simulate_freund"],
    }

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        if name in __all__:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
