"""Build the site in build/site. Any warning fails it.

The pages are first gathered in build/pages, laid out as in the repository, so that the links which
work on GitHub work here too.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import reference
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES, SITE = ROOT / "build/pages", ROOT / "build/site"

_LINK = re.compile(r"\]\((?![a-z]+:)([^)#]+)")


def gathered() -> Iterator[tuple[str, str]]:
    """The name and text of each page."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    written = [*_found("docs/*.md"), *_found("notebooks/*.ipynb"), "CONTRIBUTING.md"]
    for name in written:
        yield name, (ROOT / name).read_text(encoding="utf-8").replace("../README.md", "../index.md")
    api = reference.pages()
    yield from api.items()
    below = _toctree({f"../{name}": "" for name in api}, ":maxdepth: 1")
    yield "docs/api.md", (ROOT / "docs/api.md").read_text(encoding="utf-8") + below

    # Each part of the README's list of pages is a section. One that it leaves out comes last.
    listing = readme.partition("\n## Documentation\n")[2].partition("\n## ")[0]
    parts = dict(re.findall(r"^### (.+?)\n(.*?)(?=^### |\Z)", listing, re.S | re.M))
    sections = {title: _labels(text) for title, text in parts.items()}
    for name in written:
        if name not in _labels(listing):
            sections["Notebooks" if name.endswith(".ipynb") else "How-to"][name] = ""
    top = {}
    for title, labels in sections.items():
        top[next(iter(labels)) if len(labels) == 1 else f"{title.lower()}.md"] = title
        if len(labels) > 1:
            yield f"{title.lower()}.md", f"# {title}\n{parts[title]}{_toctree(labels)}"
    yield "index.md", readme + _toctree(top)


def _found(pattern: str) -> list[str]:
    return sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob(pattern))


def _labels(text: str) -> dict[str, str]:
    """The pages that a text links to, each with the link's words."""
    return {name: label for label, name in re.findall(r"\[([^]]+)\]\(([^)#:]+)\)", text)}


def _toctree(labels: dict[str, str], option: str = ":hidden:") -> str:
    entries = [f"{label} <{name}>" if label else name for name, label in labels.items()]
    return "\n".join(["", "```{toctree}", option, "", *entries, "```", ""])


def main() -> int:
    """Gather the pages and the files that they link to, and run Sphinx."""
    for folder in PAGES, SITE:
        shutil.rmtree(folder, ignore_errors=True)
    pages = dict(gathered())
    for name, text in pages.items():
        (PAGES / name).parent.mkdir(parents=True, exist_ok=True)
        (PAGES / name).write_text(text, encoding="utf-8")
    for name, text in pages.items():
        for link in _LINK.findall(text):
            target = os.path.normpath(Path(name).parent / link)
            if (ROOT / target).is_file() and not (PAGES / target).exists():
                (PAGES / target).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / target, PAGES / target)
    options = [
        "--quiet",
        "--fail-on-warning",
        f"--conf-dir={HERE}",
        f"--doctree-dir={PAGES}/.cache",
    ]
    return build_main([*options, str(PAGES), str(SITE)])


if __name__ == "__main__":
    sys.exit(main())
