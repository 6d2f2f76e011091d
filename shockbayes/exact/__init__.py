"""True posteriors, from the same arguments as the functions in `models`."""

from shockbayes.exact.autopsy import autopsy

__all__ = ["autopsy"]
