"""Whether the answer rests on the prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.checks.other_priors import (
    FEWEST_DRAWS,
    LOG_RANGE,
    Weighted,
    alternatives,
    refitted,
    reweighted,
)
from shockbayes.diagnostics.comparison import ROWS_SHOWN, Verdict
from shockbayes.errors import InputError, listing
from shockbayes.fitted.fit import Fit, resolve
from shockbayes.hazards.fits import rates_at, with_effects, with_shapes
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.systems.freund import usual_systems
from shockbayes.systems.system import wiring

AS_FITTED = "as fitted"

_LIMITS = {"median": "median", "upper": "upper 95% limit"}
_UNRELIABILITY = "unreliability"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Verdict):
    """The outcome of `check_sensitivity`.

    Attributes
    ----------
    verdict : {"robust", "sensitive"}
    reason : str
        What moves, how far, and under which prior.
    table : DataFrame
        For each ``quantity`` and ``prior``: the ``median``, the ``upper`` 95% limit, and the larger
        ``factor`` by which they differ from those "as fitted"; the ``method``; and ``pareto_k``.
    tolerance : float
    """

    tolerance: float

    def _shown(self) -> pd.DataFrame:
        """All rows if they are few; else, for the quantities that move most, the worst prior."""
        rows = self.table
        if len(rows) > ROWS_SHOWN:
            worst = rows["factor"].groupby("quantity", sort=False).idxmax()
            kept = worst[leading(rows, ROWS_SHOWN // 2)]
            rows = rows.loc[[row for at in kept for row in [(at[0], AS_FITTED), at]]]
        return rows[[*_LIMITS, "factor"]].map("{:.3g}".format)


def check_sensitivity(
    model: Any,
    idata: Any = None,
    *,
    t: ArrayLike,
    at: Mapping[str, Any] | None = None,
    tolerance: float = 1.5,
    random_seed: np.random.Generator | int | None = None,
) -> Sensitivity:
    """Say whether the answer rests on the prior, by trying others that are as reasonable.

    The answer is the system's unreliability at `t`, and any common-cause or load factors. The
    other priors are three times as strong and as weak, have common shocks three times as likely
    and as unlikely, or have wider shapes; and one is the default, if you gave your own. The draws
    are reweighted where Pareto's k allows, and the model is fitted again where it does not.

    Parameters
    ----------
    model : pymc.Model or SavedFit
        From `models`, with a prior on the rates of shocks or of load sharing. A result of
        `read_fit` stands for both `model` and `idata`.
    idata : fit, optional
    t : float or sequence of float
        The time that your decision is about.
    at : mapping, optional
        The conditions that it is about, as in `Hazards.from_fit`. A fit with covariates or of a
        fleet needs them, and the priors of its effects and spreads are varied too.
    tolerance : float
        The factor by which a median or an upper 95% limit may move.
    random_seed : Generator or int, optional
        For the new fits.

    Returns
    -------
    Sensitivity
        With ``verdict``, which is "robust" or "sensitive"; ``reason``; and ``table``. It says
        nothing of the sampler, nor of whether the model suits the data.

    See Also
    --------
    plots.sensitivity, check_draws, check_prior

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pair.simulate_autopsy({"A": 1.0, "B": 2.0}, 30, rng=1)
    >>> model = sb.models.autopsy(pair, records, sb.GammaPrior(2, 2))
    >>> idata = sb.fit(model, random_seed=1, progressbar=False)
    >>> check_sensitivity(model, idata, t=0.1, random_seed=1).verdict
    'robust'
    """
    times = np.unique(parameters.times(t))
    if not len(times) or not times.all():
        raise InputError("t must be above zero: give the time that your decision is about.")
    if (tolerance := parameters.one_number(tolerance, "tolerance")) <= 1:
        raise InputError(f"tolerance is a factor above 1, such as 1.5, not {tolerance:g}.")
    fitted, rng = resolve(model, idata), np.random.default_rng(random_seed)
    problem = fitted.require_problem()
    if (regression := (own := problem.prior).regression) and not at:
        raise regression.needs_at("check_sensitivity(model, idata, t=..., at={})")
    rates_at(fitted.draws, at)  # which checks it
    draws, method = Weighted.of(fitted.draws, own), "draws"
    if len(draws.weights) < FEWEST_DRAWS and JEFFREYS not in own.singles.values():
        draws, method = refitted(fitted, own, rng), "refitted"
    values = _quantities(fitted, draws, times, at)
    found = {AS_FITTED: _limits(values, draws.weights).assign(method=method, pareto_k=np.nan)}
    doubts = {"your prior": draws.doubt}
    for name, prior in alternatives(problem).items():
        weights, k = reweighted(draws, own, prior) if method == "draws" else (None, np.nan)
        if weights is None:
            again = refitted(fitted, prior, rng)
            rows, doubts[name] = (
                _limits(_quantities(fitted, again, times, at), again.weights),
                again.doubt,
            )
        else:
            rows = _limits(values, weights)
        found[name] = rows.assign(
            method="refitted" if weights is None else "reweighted", pareto_k=k
        )
    table = pd.concat(found, names=["prior", "quantity"]).swaplevel().loc[list(values)]
    table.insert(2, "factor", _factors(table).max(axis=1))
    reason = _reason(table, tolerance) + "".join(
        f" The fit with {name} is in doubt: {doubt}." for name, doubt in doubts.items() if doubt
    )
    if unseen := problem.guessed:
        reason += f" But {listing(unseen)} have neither data nor a prior, so the answer is a guess."
    moved = unseen or (table["factor"] > tolerance).any()
    return Sensitivity("sensitive" if moved else "robust", reason, table, tolerance)


def leading(table: pd.DataFrame, count: int) -> list[str]:
    """So many quantities in their own order: of each kind in turn, the one that moves most."""
    moves = table["factor"].groupby("quantity", sort=False).max()
    turn = moves.groupby(lambda name: name.split()[0]).rank(method="first", ascending=False)
    return list(moves.index[turn.rank(method="first") <= count])


def _quantities(fitted: Fit, at: Weighted, times: NDArray, conditions: Any) -> dict[str, NDArray]:
    """What is judged, by name, at each point."""
    problem, prior, found = fitted.require_problem(), fitted.prior, {}
    log_rate, coords = np.clip(at.log_rate, -LOG_RANGE, LOG_RANGE), {"rate_name": list(prior.names)}
    rates = np.where(at.log_rate > -np.inf, np.exp(log_rate), 0)  # whose ratios are then refused
    hazards = with_shapes(xr.DataArray(rates, coords, ["draw", *coords]), prior.families, at.shape)
    if prior.regression:
        draws = with_effects(hazards, at.shape, prior.regression, at.effects)
        hazards = with_shapes(rates_at(draws, conditions, quiet=True), prior.families, at.shape)
    sharing = problem.sharing
    factors = sharing.factors if sharing else {}
    systems: Any = usual_systems(sharing) if sharing and not fitted.system else {"": fitted.system}
    for label, system in systems.items():
        for time, each in zip(times, system.unreliability(times, hazards).values.T, strict=True):
            found[f"{_UNRELIABILITY}{label} at {time:.10g}"] = each
        for name, group in wiring(system).groups.items():
            found[f"beta factor of {name}"] = system.beta_factor(name, hazards, t=times[-1]).values
            alphas = system.alpha_factors(name, hazards, t=times[-1]).values
            found |= {f"alpha factor of {own}": alphas[:, k - 1] for k, own in group.rates.items()}
    for name, (loaded, base) in factors.items():
        found[f"load factor {'of ' * (name == prior.names[base])}{name}"] = np.exp(
            np.clip(at.log_rate[:, loaded] - log_rate[:, base], -LOG_RANGE, LOG_RANGE)
        )
    return found


def _limits(values: dict[str, NDArray], weights: NDArray) -> pd.DataFrame:
    rows = {}
    for name, each in values.items():
        ranked = weights[order := np.argsort(each)] / weights.sum()
        rows[name] = np.interp([0.5, 0.95], ranked.cumsum() - ranked / 2, each[order])
    return pd.DataFrame(rows, list(_LIMITS)).T


def _factors(table: pd.DataFrame) -> pd.DataFrame:
    """How many times higher or lower each limit is than as fitted."""
    logs = np.log(table[list(_LIMITS)].clip(1e-150, 1e150))
    return np.exp(logs.sub(logs.xs(AS_FITTED, level="prior"), level="quantity").abs())


def _reason(table: pd.DataFrame, tolerance: float) -> str:
    """The unreliability is what most decisions rest on, so it is spoken of first."""
    factors = _factors(table).stack()

    def worst(among: pd.Series) -> str:
        quantity, prior, limit = among.idxmax()
        old, new = (table[limit][quantity, each] for each in (AS_FITTED, prior))
        times = f"{among.max():#.3g}".rstrip(".") if among.max() < 999 else "1,000 or more"
        return (
            f"with {prior}, the {_LIMITS[limit]} of the {quantity} goes from {old:.3g} to "
            f"{new:.3g}, a factor of {times}"
        )

    if factors.max() <= tolerance:
        others = factors.drop(AS_FITTED, level="prior")
        return f"nothing moves by more than a factor of {tolerance:g}. At most, {worst(others)}."
    names = factors.index.get_level_values("quantity")
    main, moved = names.str.startswith(_UNRELIABILITY), (factors > tolerance).to_numpy()
    others = list(names[moved & ~main].unique())
    if (moved & main).any():
        reason = f"{worst(factors[main])}."
        if held := [name for name in names[main].unique() if name not in names[moved]]:
            reason += f" Robust: the {' and the '.join(held)}."
    else:
        reason = f"the unreliability holds, but {worst(factors[names == others.pop(0)])}."
    more = f" and {len(others) - 2:,} more" * (len(others) > 2)
    return reason + f" Sensitive too: the {', the '.join(others[:2])}{more}." * bool(others)
