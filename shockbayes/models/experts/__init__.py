"""PyMC models of expert opinion. `exact.experts` has their posteriors, under the same names."""

from shockbayes.models.experts.conjugate import conjugate, pooled
from shockbayes.models.experts.noisy import noisy_lifetimes, noisy_totals
from shockbayes.models.experts.overlap import overlap
from shockbayes.models.experts.states import states

__all__ = ["conjugate", "noisy_lifetimes", "noisy_totals", "overlap", "pooled", "states"]
