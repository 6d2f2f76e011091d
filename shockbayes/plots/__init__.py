"""Matplotlib figures. Each function draws on `ax` if given, and returns the axes."""

from shockbayes.plots.ages import hazard, probability
from shockbayes.plots.curves import reliability
from shockbayes.plots.forecasts import forecast
from shockbayes.plots.importance import importance
from shockbayes.plots.joint import joint_predictive
from shockbayes.plots.ranks import calibration
from shockbayes.plots.rates import exact_vs_sampled
from shockbayes.plots.sensitivity import sensitivity
from shockbayes.plots.sets import dead_parts
from shockbayes.plots.stress import life_stress
from shockbayes.plots.survival import kaplan_meier
from shockbayes.plots.system import system

__all__ = [
    "calibration",
    "dead_parts",
    "exact_vs_sampled",
    "forecast",
    "hazard",
    "importance",
    "joint_predictive",
    "kaplan_meier",
    "life_stress",
    "probability",
    "reliability",
    "sensitivity",
    "system",
]
