"""Exact posteriors of expert opinion, from the arguments of the functions in `models.experts`."""

from shockbayes.exact.experts.conjugate import conjugate, pooled
from shockbayes.exact.experts.noisy_lifetimes import noisy_lifetimes
from shockbayes.exact.experts.noisy_totals import noisy_totals
from shockbayes.exact.experts.overlap import overlap
from shockbayes.exact.experts.states import states

__all__ = ["conjugate", "noisy_lifetimes", "noisy_totals", "overlap", "pooled", "states"]
