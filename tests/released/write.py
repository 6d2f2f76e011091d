"""Write the stored files. Only the release may write them: never refresh them to pass a test.

In a checkout of commit 3d3ca9b, with this folder copied to tests/released, run
``python -m tests.released.write fits`` under each PyMC line, and then the same once with
``files numbers surface manual`` for ``fits``. The other inputs in files/ are its examples.
"""

import json
import pickle
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import indent

import numpy as np
import pymc as pm

import shockbayes as sb
from tests.released import answers, surface
from tests.released.problems import AUTOPSIES, FILES, HERE, MODELS, PUMPS, TWINS
from tests.test_docs import blocks

RELEASE = "3d3ca9b"
SOURCE = Path(sb.__file__).parents[1]

FITS = {
    "5": "autopsy default_prior weibull_common_cause jeffreys demand_tests conjugate overlap "
    "noisy_totals updated weibull_lifetimes",
    "6": "weibull common_cause marshall_olkin freund demand_rates pooled states ordered_totals "
    "noisy_lifetimes command",
}


def write_fits():
    line = pm.__version__[0]
    models = MODELS | {"default_prior": lambda twin: twin.autopsy(PUMPS, AUTOPSIES)}
    for name in FITS[line].split():
        path = FILES / f"{name}_pymc{line}.nc"
        if name == "command":
            with TemporaryDirectory() as out:
                command = [sys.executable, "-c", "from shockbayes.cli import main; main()", "fit"]
                files = [FILES / "pumps.toml", FILES / "returns.csv"]
                options = ["--draws", "10", "--seed", "1", "--out", out]
                subprocess.run([*command, *files, *options], check=True)
                shutil.copy(Path(out) / "posterior.nc", path)
        else:
            options = {"progressbar": False, "compute_convergence_checks": False}
            idata = sb.fit(models[name](sb.models), draws=4, chains=2, random_seed=1, **options)
            idata.to_netcdf(str(path))


def write_files():
    autopsies = answers.CALLS["simulate_autopsy"]()
    autopsies.to_csv(FILES / "simulated_autopsy.csv", index=False)
    autopsies.to_excel(FILES / "simulated_autopsy.xlsx", index=False)
    answers.CALLS["simulate_lifetimes"]().to_csv(FILES / "simulated_lifetimes.csv", index=False)
    pickles = {}
    for name, (value, ask) in answers.PICKLES.items():
        pickles[name] = ask(value)
        (FILES / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    fits = {p.name: _answered(answers.OF_SAVED, sb.read_fit(p)) for p in sorted(FILES.glob("*.nc"))}
    readers = {name: read() for name, read in answers.READERS.items()}
    _store("files", {"fits": fits, "pickles": pickles, "readers": readers})


def write_numbers():
    models = {}
    for name, build in MODELS.items():
        model = build(sb.models)
        point = {
            key: (value + np.linspace(-0.3, 0.4, value.size).reshape(value.shape)).round(2)
            for key, value in model.initial_point(random_seed=1).items()
        }
        models[name] = {"point": point, "answers": answers.of_model(model, point)}
    exact = {name: _answered(answers.OF_EXACT, answers.exact(name)) for name in TWINS}
    calls = {name: call() for name, call in answers.CALLS.items()}
    _store("numbers", {"models": models, "exact": exact, "calls": calls})


def write_surface():
    modules = [
        ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
        for path in sorted(SOURCE.glob("shockbayes/**/*.py"))
        if re.search(r"^__all__ =", path.read_text(), re.M)
    ]
    results = {}
    for name, build in surface.RESULTS.items():
        result = build()
        results[name] = surface.members(result, [x for x in dir(result) if x[0] != "_"])
    exports = {name: surface.exports(name) for name in modules}
    _store("surface", {"exports": exports, "results": results, "command": surface.flags()})


def write_manual():
    pages = [SOURCE / "README.md", *sorted(SOURCE.glob("docs/*.md"))]
    found = {
        language: {p.relative_to(SOURCE).as_posix(): b for p in pages if (b := blocks(p, language))}
        for language in ("python", "toml", "csv")
    }
    _store("manual", found)


def _answered(questions, subject):
    found = {}
    for name, ask in questions.items():
        with suppress(sb.InputError, AttributeError, TypeError):
            found[name] = ask(subject)
    return found


def _store(name, content):
    text = _lines(answers.plain(content), depth=3)
    (HERE / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def _lines(value, depth):
    """JSON with a line for each entry down to this depth."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value)
    entries = (f"{json.dumps(key)}: {_lines(item, depth - 1)}" for key, item in value.items())
    return "{\n" + indent(",\n".join(entries), " ") + "\n}"


if __name__ == "__main__":
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=SOURCE, text=True)
    if not head.startswith(RELEASE):
        sys.exit(f"shockbayes was imported from commit {head[:7]}: use a checkout of {RELEASE}.")
    for part in sys.argv[1:]:
        globals()[f"write_{part}"]()
