"""The reference cases, as this library's arguments. Component i is called ``str(i)``."""

import json
from pathlib import Path

import pandas as pd
import pytest

import shockbayes as sb

CASES = json.loads((Path(__file__).parents[1] / "reference/experts.json").read_text())["cases"]
PAIR = [[1], [2], [1, 2]]


def cases(model):
    return [case for case in CASES if case["model"] == model]


def each(model):
    assert cases(model)
    return pytest.mark.parametrize("case", cases(model))


def close(case, key):
    return pytest.approx(case["expected"][key], rel=case.get("rtol", 0), abs=case.get("atol", 0))


def system_of(shocks=PAIR, paths=None):
    names = [[str(i) for i in shock] for shock in shocks]
    own = [shock[0] for shock in names if len(shock) == 1]
    structure = sb.from_paths([map(str, p) for p in paths]) if paths else sb.parallel(*own)
    return sb.System(structure, {"&".join(shock): shock for shock in names if len(shock) > 1})


def priors(system, shapes, rates):
    return dict(zip(system.shocks, map(sb.GammaPrior, shapes, rates), strict=True))


def panel_of(block_sizes, expert_blocks, **_):
    return sb.experts.Panel(
        {f"block {g}": size for g, size in enumerate(block_sizes, 1)},
        {f"expert {j}": [f"block {g}" for g in seen] for j, seen in enumerate(expert_blocks, 1)},
    )


def by_expert(rows, columns):
    return pd.DataFrame(rows, [f"expert {j}" for j in range(1, len(rows) + 1)], list(columns))


def gammas(system, shapes, rates):
    """An experts' posterior that is exactly these gammas."""
    nothing = by_expert([[0] * len(shapes)], system.shocks)
    return sb.exact.experts.pooled(system, nothing, priors(system, shapes, rates))


def pooled_arguments(given):
    system = system_of()
    return {
        "system": system,
        "exposures": by_expert(given["exposure_expert_by_shock"], system.shocks),
        "prior": priors(system, given["shape"], given["rate"]),
        "shared": dict(zip(system.shocks, given["c"], strict=True)),
    }


def states_arguments(given, structure=sb.series):
    states, panel = [tuple(state) for state in given["states"]], panel_of(**given)
    return {
        "system": sb.System(structure(*map(str, range(1, len(states[0]) + 1)))),
        "reports": by_expert(given["reports"], states),
        "panel": panel,
        "prior": dict(zip(states, given["alpha"], strict=True)),
        "precision": dict(zip(panel.experts, given["precision"], strict=True)),
        "epsilon": given["epsilon"],
    }


def conjugate_arguments(given):
    system, size = system_of(given["shocks"], given["min_path_sets"]), given["m_added_to_shape"]
    tested = [shock for shock, t in zip(system.shocks, given["real_exposure"], strict=True) if t]
    return {
        "system": system,
        "exposures": by_expert([given["total_exposure"]], system.shocks),
        "panel": panel_of([size or 1], [[1]]),
        "prior": priors(system, given["shape"], given["rate"]),
        "background": "shock times" if size else "survivals",
        "counts": dict(zip(tested, given["real_counts"], strict=False)),
        "time_on_test": dict(zip(tested, given["real_exposure"], strict=False)),
    }


def overlap_arguments(given):
    tested = ["1"] if given["real_exposure"] else []
    return {
        "system": sb.System("1"),
        "exposures": by_expert([[total] for total in given["expert_totals"]], ["1"]),
        "panel": panel_of(**given),
        "prior": sb.GammaPrior(given["shape"], given["rate"]),
        "counts": dict.fromkeys(tested, given["real_count"]),
        "time_on_test": dict.fromkeys(tested, given["real_exposure"]),
    }


def lifetimes_arguments(given):
    system, panel = system_of(), panel_of(**given)
    return {
        "system": system,
        "reports": by_expert(given["reports_expert_by_components_then_max"], ["1", "2", "longest"]),
        "panel": panel,
        "prior": priors(system, given["shape"], given["rate"]),
        "precision": dict(zip(panel.experts, given["kappa"], strict=True)),
    }


def totals_arguments(given):
    system = system_of()
    return {
        "system": system,
        "reports": dict(zip(system.shocks, given["reports_components_then_common"], strict=True)),
        "observations": given["m"],
        "prior": priors(system, given["shape"], given["rate"]),
        "precision": given["kappa"],
    }


REFERENCE = {
    "pooled": ("shared_information", pooled_arguments),
    "states": ("retrospective_dirichlet", states_arguments),
    "conjugate": ("shock_conjugate", conjugate_arguments),
    "overlap": ("overlap_full_bayes_one_shock", overlap_arguments),
    "noisy_lifetimes": ("noisy_marshall_olkin", lifetimes_arguments),
    "noisy_totals": ("noisy_independent", totals_arguments),
}


def arguments_of(name, number=0):
    model, convert = REFERENCE[name]
    return convert(cases(model)[number]["inputs"])
