"""A fit as one HTML page, and the tables and verdicts that the command shares with it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shockbayes.errors import InputError
from shockbayes.fitted.fit import resolve
from shockbayes.inputs import writing
from shockbayes.reporting.page import page
from shockbayes.reporting.results import Results
from shockbayes.reporting.study import as_study
from shockbayes.reporting.verdicts import Checker
from shockbayes.systems import System


def report(
    model: Any,
    idata: Any = None,
    path: str | PathLike[str] | None = None,
    *,
    t: ArrayLike | None = None,
    at: Mapping[str, Any] | None = None,
    horizon: ArrayLike | None = None,
    time_unit: str | None = None,
    system: System | None = None,
    title: str | None = None,
    random_seed: np.random.Generator | int | None = None,
) -> Path:
    """Write a fit up as one HTML file, for a reader who runs no Python.

    It opens with the answer in plain words, the data on probability paper, what the answer assumes,
    and three checks: whether the sampler worked, whether the model suits the data, and whether the
    answer rests on the prior. The reliability, the parameters, the importance, the system, the data
    and the prior follow, and then how it was made. The page has no script and needs no network. It
    shows the first 500 rows of each table of data.

    Parameters
    ----------
    model : pymc.Model or SavedFit
        A result of `read_fit` stands for both `model` and `idata`, as in ``report(saved, path)``.
    idata : fit
    path : path
        An earlier report or other ``.html`` file is replaced, once the new page is whole. Any
        other file that is there is left alone, and an error is raised.
    t : float or sequence of float, optional
        When to give the reliability; the answer is for the latest. By default, what the command
        was asked, or else round times that suit the data.
    at : mapping, optional
        The conditions, as in `Hazards.from_fit`. Without them, a fit with covariates or groups has
        its lives reported under each of the conditions in its data.
    horizon : float or sequence of float, optional
        Adds `reliability.forecast` for the working units of an autopsy table.
    time_unit : str, optional
        Such as "hours".
    system : System, optional
        For a fit that has none. Parts that share a load are otherwise taken to be in parallel.
    title : str, optional
    random_seed : Generator or int, optional
        For the checks. By default the fit's own, so that a report can be made again.

    Returns
    -------
    Path

    See Also
    --------
    check_draws : The figures behind the first verdict.
    check_model : Those behind the second.
    check_sensitivity : Those behind the third.
    read_fit : Opens a saved result.

    Examples
    --------
    >>> import tempfile
    >>> import shockbayes as sb
    >>> seal = sb.System("seal")
    >>> model = sb.models.autopsy(seal, seal.simulate_autopsy({"seal": 1e-3}, 20, rng=1))
    >>> idata = sb.fit(model, random_seed=1, progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = report(model, idata, f"{folder}/seal.html", t=100, time_unit="hours")
    ...     "still works at 100 hours" in page.read_text("utf-8")
    True
    """
    if path is None and isinstance(idata, str | PathLike):
        idata, path = None, idata
    if not isinstance(path, str | PathLike):
        raise InputError("say where to write it, as in report(model, idata, 'report.html').")
    study = as_study(
        resolve(model, idata),
        t=t,
        at=at,
        horizon=horizon,
        system=system,
        time_unit=time_unit,
        random_seed=random_seed,
    )
    return write_report(Results(study, Checker(study.fit, study.seed)), path, title)


def write_report(results: Results, path: str | PathLike[str], title: str | None) -> Path:
    """Check the place before the work, since the checks may take minutes."""
    if (path := Path(path)).suffix.casefold() == ".nc" or path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: name an .html file in a folder that exists.")
    writing.check_target(path, writing.REPORT)
    writing.write_file(path, page(results, title).encode("utf-8", "replace"), writing.REPORT)
    return path
