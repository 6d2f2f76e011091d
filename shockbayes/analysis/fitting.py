"""`analyze`: from a user's tables to an `Analysis`. The command takes the same steps."""

import json
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes import parameters
from shockbayes.analysis.job import Job, prepare
from shockbayes.analysis.result import Analysis
from shockbayes.errors import InputError, Option, whole_number
from shockbayes.fitted.fit import RUN, Fit, of_model
from shockbayes.inference.sampling import fit, nutpie_settings
from shockbayes.inputs.notices import unlogged, warn
from shockbayes.reporting import tables
from shockbayes.reporting.assumptions import stored_parts
from shockbayes.reporting.study import OCCURRED, Question, as_question
from shockbayes.reporting.verdicts import progress

_SAMPLER_OPTIONS = ("draws", "tune", "chains", "cores", "target_accept")
_SAMPLING = "Sampling (the first fit of each kind of model is compiled, which takes 10 to 30 s)"


def analyze(
    data: Any,
    system: Any = None,
    *,
    prior: Any = None,
    family: Any = "auto",
    time: ArrayLike | None = None,
    at: Mapping[str, Any] | None = None,
    horizon: ArrayLike | None = None,
    b_life: ArrayLike = 10,
    confidence: float = 0.95,
    random_seed: np.random.Generator | int | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Analysis:
    """Read the data, choose the model and fit it, all in one call.

    Print the result for the answer, what it assumes, and any check that failed. Bad input is
    refused before any sampling starts.

    Parameters
    ----------
    data : path, DataFrame, list, mapping or None
        A table of failures and survivors, of autopsies, of each part's lifetimes or of event
        counts, or a warranty (Nevada) chart. Its kind follows from its columns. A list is several
        tables on one system. A mapping gives each part a table of its own, by its rate's name.
        None is no data, and needs a prior for every rate.
    system : System, path or fault tree, optional
        By default one part, or a series of the failure modes that the table names.
    prior : optional
        As in `models.autopsy`. By default the system file's, or else a weak one.
    family : str or mapping
        The life distribution, as in `models.autopsy`. With "auto" it is the system file's, or
        else the Weibull, or constant rates where the data cannot show a shape. The answer says
        which.
    time : float or sequence of float, optional
        What the printed answer and the checks are about. By default a round time that suits the
        data.
    at : mapping, optional
        The conditions to answer for, with ``covariates=`` or ``by=``. See `Analysis.at`.
    horizon : float or sequence of float, optional
        Adds to the answer the failures to come within this time, among the working units.
    b_life : float or sequence of float
        The B-lives in the printed answer, as the percentage that has failed.
    confidence : float
        The probability of the intervals that are printed, plotted and reported, as 0.9 or as 90.
    random_seed : Generator or int, optional
    progressbar : bool
        Whether a step that takes more than two seconds says so, on standard error.
    **options
        ``kind``, the name of a function in `models`, settles a doubt over what a table holds. The
        readers' options, such as ``columns``, ``statuses`` and ``time_unit``, and the models',
        such as ``covariates``, ``by``, ``shape_prior`` and ``limited``, have the same names here.
        ``draws``, ``tune``, ``chains``, ``cores`` and ``target_accept`` go to `fit`.

    Returns
    -------
    Analysis

    See Also
    --------
    Analysis : What the result can do.
    read_analysis : Opens a saved one.

    Examples
    --------
    >>> import pandas as pd
    >>> hours = [450, 1150, 1600, 2070, 2080, 3100, 3450, 4600, 5000, 5000]
    >>> fans = pd.DataFrame({"hours": hours, "status": ["failed"] * 8 + ["working"] * 2})
    >>> result = analyze(fans, time=1000, random_seed=1)
    >>> round(result.b_life(50).quantile(0.5), -3)
    3000.0
    """
    sampler = {name: options.pop(name) for name in _SAMPLER_OPTIONS if name in options}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        job = prepare(data, system, prior=prior, family=family, **options)
    doubts = list(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
    for doubt in doubts:  # the answer repeats them, since it may be read alone
        warn("analyze", doubt)
    times = None if time is None else parameters.times(time, "time")
    asked = {"t": times, "at": at, "horizon": horizon, "b_life": b_life, "confidence": confidence}
    question = question_for(job, **asked)
    with unlogged():  # the answer says the same in its own words
        fitted = fit_job(
            job, question, sampler | {"random_seed": random_seed}, lambda: doubts, shown=progressbar
        )
    return Analysis(fitted, progressbar=progressbar)  # type: ignore[arg-type]


def question_for(job: Job, **asked: Any) -> Question:
    """Check what is asked against the data, before any sampling."""
    if job.tree and (asked["t"] is not None or not job.mission_time):
        raise InputError(
            "the events that have no counts keep the fault tree's own chances, which are for its "
            "mission: say how long that is with ",
            Option("mission_time"),
            ", and leave out ",
            Option("time"),
            ".",
        )
    if asked["t"] is None and job.mission_time:
        asked["t"] = job.mission_time
    question = as_question(job.problem, **asked)
    if question.horizons is not None:
        tables.survivors(job.problem)
    return question


def fit_job(
    job: Job,
    question: Question,
    sampler: dict[str, Any],
    warnings_so_far: Callable[[], Sequence[str]],
    *,
    shown: bool,
    line: str | None = None,
) -> Fit:
    """Sample the job's model. The draws keep all that a later report has to say of the run."""
    nutpie_settings(sampler)
    if not isinstance(seed := sampler["random_seed"], np.random.Generator | None):
        whole_number(seed, "random_seed", 0)
    in_terminal = shown and bool(sys.stderr and sys.stderr.isatty())
    with progress(_SAMPLING, shown=shown and not in_terminal), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # we call none
        warnings.filterwarnings("ignore", "(?s).*is faster on contiguous arrays")  # from numba
        model = job.model()
        idata = fit(model, progressbar=in_terminal, compute_convergence_checks=False, **sampler)
    run = question.stored() | {
        "files": dict(job.files),
        "columns": list(job.columns_used),
        "unused": list(job.unused),
        "assumption_parts": list(map(stored_parts, job.assumptions)),
        "warnings": list(warnings_so_far()),
    }
    idata.posterior.attrs[RUN] = json.dumps(run | ({"line": line} if line else {}), default=float)
    if job.tree:
        idata.posterior[OCCURRED] = _by_shock(job.tree.probabilities_from(idata))
    return of_model(model, idata)


def _by_shock(chances: Mapping[str, Any]) -> xr.DataArray:
    each = xr.broadcast(*map(xr.DataArray, chances.values()))
    return xr.concat(each, "shock").assign_coords(shock=list(chances)).transpose(..., "shock")
