"""PyMC models. For each, `exact` has the true posterior under the same name and arguments."""

from shockbayes.models.autopsy import autopsy

__all__ = ["autopsy"]
