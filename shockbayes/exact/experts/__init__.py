"""Exact posteriors of expert opinion, from the arguments of the functions in `models.experts`."""

from shockbayes.exact.experts.conjugate import conjugate
from shockbayes.exact.experts.pooled import pooled
from shockbayes.exact.experts.states import states

__all__ = ["conjugate", "pooled", "states"]
