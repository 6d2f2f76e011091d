"""Likelihoods to use in a PyMC model of your own."""

from shockbayes.likelihoods.potentials import (
    autopsy_logp,
    autopsy_potential,
    marshall_olkin_logp,
    marshall_olkin_potential,
)

__all__ = ["autopsy_logp", "autopsy_potential", "marshall_olkin_logp", "marshall_olkin_potential"]
