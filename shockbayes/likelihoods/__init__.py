"""Likelihoods to use in a PyMC model of your own."""

from shockbayes.likelihoods.autopsy import autopsy_logp, autopsy_potential
from shockbayes.likelihoods.marshall_olkin import marshall_olkin_logp, marshall_olkin_potential

__all__ = ["autopsy_logp", "autopsy_potential", "marshall_olkin_logp", "marshall_olkin_potential"]
