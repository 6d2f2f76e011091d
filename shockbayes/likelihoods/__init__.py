"""Likelihoods to use in a PyMC model of your own."""

from shockbayes.likelihoods.autopsy import autopsy_logp, autopsy_potential

__all__ = ["autopsy_logp", "autopsy_potential"]
