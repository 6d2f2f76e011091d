"""Pin a release. `make pin` runs this, with the release's checkout on PYTHONPATH.

Only a release may write its pins: never refresh them to pass a test. Each of the two PyMC lines
writes half of the saved fits, and the run that is given ``--finish`` writes everything else.
"""

import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import indent

import matplotlib.pyplot as plt
import pymc as pm

import shockbayes as sb

from . import answers, problems, results, surface
from .problems import ALL_MODELS, ALL_TWINS, COMMANDS, FILES, HERE, WITH_DEFAULTS
from .storage import assert_same, pins, plain

SOURCE = Path(sb.__file__).parents[1]
RELEASE = sb.__version__.removesuffix(".0")
LINE = int(pm.__version__.split(".")[0])


def write_fits():
    for name in list(ALL_MODELS)[LINE % 2 :: 2]:
        draws = 400 if name == "autopsy" else 4  # the checks and plots are run on this one
        options = {"progressbar": False, "compute_convergence_checks": False}
        idata = sb.fit(ALL_MODELS[name](sb.models), draws=draws, chains=2, random_seed=1, **options)
        idata.to_netcdf(str(FILES / RELEASE / f"{name}_pymc{LINE}.nc"))


def write_inputs():
    """Keep the release's examples, which its manual reads, and some tables of `problems`."""
    for path in SOURCE.glob("examples/*"):
        kept = FILES / path.name
        if path.is_file() and path.suffix != ".py":
            if kept.exists() and kept.read_bytes() != path.read_bytes():
                sys.exit(f"examples/{path.name} differs from an earlier release's. Rename one.")
            shutil.copy(path, kept)
    for name, table in {
        "inspections": problems.INSPECTIONS,
        "conditions": problems.CONDITIONS,
    }.items():
        if not (path := FILES / f"{name}.csv").exists():
            table.to_csv(path, index=False)


def files():
    found = {"fits": {}, "rebuilt": {}, "pickles": {}, "returned priors": {}, "commands": {}}
    for name in ALL_MODELS:
        key, saved = f"{RELEASE}/{_path(name).name}", _saved(name)
        found["fits"][key] = _answered(answers.OF_SAVED, saved)
        found["rebuilt"][key] = answers.of_rebuilt(saved, name in ALL_TWINS)
    returned = {name: (get(_saved), ask) for name, (get, ask) in answers.RETURNED_PRIORS.items()}
    for section, table in {"pickles": answers.PICKLES, "returned priors": returned}.items():
        for name, (value, ask) in table.items():
            found[section][f"{RELEASE}/{name}"] = ask(value)
            (FILES / RELEASE / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    for name, arguments in COMMANDS.items():
        with TemporaryDirectory() as folder:
            found["commands"][name] = results.of_command(arguments, Path(folder))
    return found | {"readers": {name: read() for name, read in answers.READERS.items()}}


def numbers():
    models = {}
    for name, build in ALL_MODELS.items():
        if name not in WITH_DEFAULTS and name not in _pinned("numbers", "models"):
            model = build(sb.models)
            point = plain(answers.first_draw(_saved(name), model))
            models[name] = {"point": point, "answers": answers.of_model(model, point)}
    exact = {name: _answered(answers.OF_EXACT, answers.exact(name)) for name in ALL_TWINS}
    calls = {name: call() for name, call in answers.CALLS.items()}
    return {"models": models, "exact": exact, "calls": calls}


def public_surface():
    modules = list(surface.public_modules())
    names = {
        f"{module.__name__}.{name}".removeprefix("shockbayes.")
        for module in modules
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }
    if missing := names - results.RETURNS.keys():
        sys.exit(f"Add a call of each of these to RETURNS in results.py: {sorted(missing)}")
    found = {"exports": {module.__name__: surface.exports(module.__name__) for module in modules}}
    found |= {"results": {}, "attributes": {}, "returns": {}, "command": surface.flags()}
    for name, build in results.RESULTS.items():
        result = build()
        members = found["results"][name] = surface.members(
            result, [x for x in dir(result) if x[0] != "_"]
        )
        getters = {key: lambda x, key=key: getattr(x, key) for key in members if not members[key]}
        forms = {key: surface.form(value) for key, value in _answered(getters, result).items()}
        if forms := {key: form for key, form in forms.items() if form != {"is": {}}}:
            found["attributes"][name] = forms
    with TemporaryDirectory() as folder, chdir(folder):
        for name, call in results.RETURNS.items():
            found["returns"][name] = surface.form(call())
            plt.close("all")
    return found


def manual():
    found = {"python": {}, "samples": {}}
    for path in [SOURCE / "README.md", *sorted(SOURCE.glob("docs/*.md"))]:
        page, text = path.relative_to(SOURCE).as_posix(), path.read_text(encoding="utf-8")
        if code := _blocks(text, "python"):
            found["python"][page] = code
        for language in "toml", "csv":
            for number, block in enumerate(_blocks(text, language)):
                sample = [page, language, number, block]
                with TemporaryDirectory() as folder:
                    entry = {"sample": sample, "answer": answers.of_sample(*sample, Path(folder))}
                found["samples"][f"{page} {language} {number}"] = entry
    return found


def _blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def _path(name):
    (path,) = FILES.glob(f"{RELEASE}/{name}_pymc?.nc")
    return path


def _saved(name):
    return sb.read_fit(_path(name))


def _answered(questions, subject):
    found = {}
    for name, ask in questions.items():
        with suppress(sb.InputError, AttributeError, TypeError):
            found[name] = ask(subject)
    return found


def _pinned(part, section):
    """The latest earlier release's entry for each name."""
    return dict(pin.values for pin in pins(part, section))


def _news(part, section, entries):
    """The entries that say more than an earlier release's, so that no test is run twice."""
    if section in ("exports", "command"):  # these are the record of the release, and cost nothing
        return entries
    earlier, news = _pinned(part, section), {}
    for name, entry in entries.items():
        try:
            assert_same(earlier[name], entry, 1e-9)
        except (KeyError, AssertionError):
            news[name] = entry
    return news


def _lines(value, depth):
    """JSON with a line for each entry down to this depth."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value)
    entries = (f"{json.dumps(key)}: {_lines(item, depth - 1)}" for key, item in value.items())
    return "{\n" + indent(",\n".join(entries), " ") + "\n}"


def _git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=SOURCE, text=True).strip()


def main():
    if (HERE / RELEASE).exists():
        sys.exit(f"Release {RELEASE} is pinned already. Is {SOURCE} the new release's checkout?")
    if _git("status", "--porcelain", "shockbayes", "docs", "examples", "README.md"):
        sys.exit(f"{SOURCE} has changes that are not committed, so it is not a release.")
    plt.switch_backend("agg")
    (FILES / RELEASE).mkdir(exist_ok=True)
    write_fits()
    if "--finish" in sys.argv:
        write_inputs()
        writers = {"surface": public_surface, "files": files, "numbers": numbers, "manual": manual}
        texts = {"commit.txt": _git("rev-parse", "HEAD")}
        for part, write in writers.items():
            news = {name: _news(part, name, entries) for name, entries in plain(write()).items()}
            texts[f"{part}.json"] = _lines(news, depth=3)
        (HERE / RELEASE).mkdir()
        for name, text in texts.items():
            (HERE / RELEASE / name).write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
