"""True posteriors, from the same arguments as the functions in `models`."""

from shockbayes.exact import experts
from shockbayes.exact.demand_tests import demand_tests
from shockbayes.exact.posterior import Posterior
from shockbayes.exact.records import autopsy, event_counts, freund, load_sharing, marshall_olkin

__all__ = [
    "Posterior",
    "autopsy",
    "demand_tests",
    "event_counts",
    "experts",
    "freund",
    "load_sharing",
    "marshall_olkin",
]
