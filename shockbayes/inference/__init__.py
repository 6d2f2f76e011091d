"""Sampling a model that holds our potentials, and drawing new records from it."""

from shockbayes.inference.predictive import sample_predictive
from shockbayes.inference.sampling import fit

__all__ = ["fit", "sample_predictive"]
