"""Whether a system will last and what to fix: life, importance, bounds and moments."""

from shockbayes.reliability.bounding import bounds
from shockbayes.reliability.diagnosis import diagnose
from shockbayes.reliability.fatal_sets import critical_sets, fatal_set_probability
from shockbayes.reliability.forecasts import forecast
from shockbayes.reliability.life import b_life, conditional_survival, curve
from shockbayes.reliability.mean import mean_life
from shockbayes.reliability.measures import fatal_probability, importance, independence_error
from shockbayes.reliability.simulation import monte_carlo
from shockbayes.reliability.structure import shock_cuts, shock_system, signed_domination
from shockbayes.reliability.summaries import common_cause_factors, summary
from shockbayes.reliability.uncertain import beta_approximation, moment_bounds, moments

__all__ = [
    "b_life",
    "beta_approximation",
    "bounds",
    "common_cause_factors",
    "conditional_survival",
    "critical_sets",
    "curve",
    "diagnose",
    "fatal_probability",
    "fatal_set_probability",
    "forecast",
    "importance",
    "independence_error",
    "mean_life",
    "moment_bounds",
    "moments",
    "monte_carlo",
    "shock_cuts",
    "shock_system",
    "signed_domination",
    "summary",
]
