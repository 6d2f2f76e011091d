"""Sampling a model that holds our potentials, drawing new records from it, and checking it."""

from shockbayes.inference.calibration import calibrate
from shockbayes.inference.predictive import sample_predictive
from shockbayes.inference.prior_check import check_prior
from shockbayes.inference.sampling import fit

__all__ = ["calibrate", "check_prior", "fit", "sample_predictive"]
