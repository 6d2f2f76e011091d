"""Whether draws can be trusted."""

from shockbayes.diagnostics.comparison import check_draws

__all__ = ["check_draws"]
