"""Matplotlib figures. Each function draws on `ax` if given, and returns the axes."""

from shockbayes.plots.curves import reliability
from shockbayes.plots.rates import exact_vs_sampled

__all__ = ["exact_vs_sampled", "reliability"]
