"""The priors of a user who gives none. `benchmarks/coverage.py` measures their intervals."""

from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.joint import JointPrior

SHAPE = GammaPrior(4, 3)


def in_words(prior: JointPrior) -> str:
    """One line on the defaults that stand in for the user's priors; empty if there are none."""
    said = [
        f"every rate without one has {prior.singles[name]!r}" for name in prior.default_rates[:1]
    ]
    said += [f"every shape without one has {SHAPE!r}"] * bool(prior.default_shapes)
    return f"No prior was given, so {', and '.join(said)}." if said else ""
