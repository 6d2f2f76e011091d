"""Matplotlib figures. Each function draws on `ax` if given, and returns the axes."""

from shockbayes.plots.ages import hazard, probability
from shockbayes.plots.checks import calibration, exact_vs_sampled, sensitivity
from shockbayes.plots.curves import forecast, reliability
from shockbayes.plots.joint import joint_predictive
from shockbayes.plots.predictive import dead_parts, kaplan_meier
from shockbayes.plots.stress import life_stress
from shockbayes.plots.structure import importance, system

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
