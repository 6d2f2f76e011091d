"""Priors on rates, shapes and chances, and the defaults."""

from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.lognormal import LogNormalPrior
from shockbayes.priors.shares import SharesPrior

__all__ = ["BetaPrior", "GammaPrior", "LogNormalPrior", "SharesPrior"]
