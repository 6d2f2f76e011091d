"""PyMC models. For each, `exact` has the true posterior under the same name and arguments."""

from shockbayes.models import experts
from shockbayes.models.demand_tests import demand_tests
from shockbayes.models.load_sharing import freund, load_sharing
from shockbayes.models.records import autopsy, event_counts, marshall_olkin

__all__ = [
    "autopsy",
    "demand_tests",
    "event_counts",
    "experts",
    "freund",
    "load_sharing",
    "marshall_olkin",
]
