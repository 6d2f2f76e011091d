"""True posteriors, from the same arguments as the functions in `models`."""

from shockbayes.exact.freund import freund
from shockbayes.exact.shocks import autopsy, marshall_olkin

__all__ = ["autopsy", "freund", "marshall_olkin"]
