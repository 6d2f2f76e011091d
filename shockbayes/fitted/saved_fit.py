"""`read_fit`: a fit read back from its file."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import pymc as pm

from shockbayes import saved
from shockbayes.fitted.fit import Fit, resolve
from shockbayes.systems import System


@dataclass(frozen=True, repr=False)
class SavedFit:
    """A fit, and what it was made from.

    Attributes
    ----------
    idata : InferenceData or DataTree
        Whichever the installed PyMC uses.
    system : System or None
        None for the Freund model, which has no structure, and for a model of several systems.
    prior : dict, SharesPrior or str
        As a model takes it, defaults included; or ``"jeffreys"``. ``prior[name]`` answers for every
        rate: under a shares prior, with the gamma of that rate's mean and variance, whose ``joint``
        is the `SharesPrior`. Any other prior, such as an earlier posterior or one in a model of
        your own, is described in words.
    shape_prior : dict or None
        Each shape's prior or known value.
    time_unit : str or None
        Known only for a fit by the command.
    random_seed : int or None
        None if the seed was not one integer.
    versions : dict
        Of Python and of the packages that made the draws.
    limited : dict or None
        The prior of each limited rate's fraction.
    """

    idata: Any
    system: System | None
    prior: Any
    shape_prior: dict[str, Any] | None
    time_unit: str | None
    random_seed: int | None
    versions: dict[str, str]
    limited: dict[str, Any] | None = None

    def __repr__(self) -> str:
        facts = {name: value for name, value in vars(self).items() if name != "idata"}
        return "\n  ".join(["Saved fit", *(f"{name}: {value}" for name, value in facts.items())])

    def model(self) -> pm.Model:
        """Build the fit's PyMC model again, for `calibrate`, `sample_predictive` or a longer fit.

        It has the same free variables and the same posterior. A model of your own is refused, and
        so is one of ours to which you added terms.
        """
        return self._fit.built_model

    def exact(self) -> Any:
        """Compute the true posterior of the fit's model, for `check_draws` or as the next prior."""
        return self._fit.definition.exact()

    @property
    def _fit(self) -> Fit:
        """Not kept, since the user may change `idata`."""
        return resolve(self.idata)


def read_fit(path: str | PathLike[str]) -> SavedFit:
    """Open a result of `fit` that was saved by ``idata.to_netcdf(path)`` or by the command.

    The command's results folder will do for `path`. The fit may have been made under either PyMC
    line. The whole file is read, and then closed. It holds all that the fit used, so every check
    can be run from it alone.

    Returns
    -------
    SavedFit
        With ``idata``, ``system``, ``prior``, ``shape_prior``, ``time_unit``, ``random_seed`` and
        ``versions``. ``model()`` and ``exact()`` give the model and its reference posterior again.

    See Also
    --------
    fit, check_sensitivity, check_prior

    Examples
    --------
    >>> import tempfile
    >>> import shockbayes as sb
    >>> pair, tests = sb.System(sb.series("A", "B")), {"A": {"passed": 40, "failed": 10}}
    >>> model = sb.models.demand_tests(pair, sb.BetaPrior(2, 2), component_tests=tests)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = sb.fit(model, random_seed=1, progressbar=False).to_netcdf(f"{folder}/fit.nc")
    ...     saved = read_fit(f"{folder}/fit.nc")
    >>> sb.check_draws(saved.idata, saved.exact()).verdict
    'agree'
    """
    return SavedFit(*saved.read_facts(path))
