"""MkDocs hook: the README as the home page, the notebooks as pages, and the navigation."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]

_log = logging.getLogger("mkdocs.hooks")

_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#]+")
_CODE = re.compile(r"^```.*?^```|`[^`]+`", re.S | re.M)


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add what lies outside docs/. Pages come in the order of the README's table."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| *\[[^]]+\]\(docs/([^)#]+)", readme, re.M)
    pages = dict.fromkeys([*listed, *sorted(page.src_uri for page in files.documentation_pages())])
    pages.pop("api.md")

    files.append(File.generated(config, "index.md", content=readme))
    files.append(
        File.generated(config, "CONTRIBUTING.md", abs_src_path=str(ROOT / "CONTRIBUTING.md"))
    )
    notebooks = [file for path in ROOT.glob("notebooks/*.ipynb") for file in _export(path, config)]
    downloads = [
        File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        for path in [ROOT / "LICENSE", ROOT / "CITATION.cff", *ROOT.glob("examples/*.*")]
    ]
    for file in notebooks + downloads:
        files.append(file)
    shown = sorted(file.src_uri for file in notebooks if file.is_documentation_page())
    config.nav = [{"Home": "index.md"}, *pages, "CONTRIBUTING.md", {"Notebooks": shown}]


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn links within the repository into links within the site."""
    source = page.file.src_uri
    if "```math" in markdown or re.search(r"\$\$|\$\S[^$\n]*\S?\$", _CODE.sub("", markdown)):
        _log.warning("%s has TeX, which the site does not render: write it in Unicode.", source)

    def moved(link: re.Match[str]) -> str:
        target = re.sub(r"\.ipynb$", ".md", link[0]).replace("README.md", "index.md")
        if "/" in source:
            return target.replace("../docs/", "../")
        return target.removeprefix("docs/" if source in ("index.md", "CONTRIBUTING.md") else "../")

    # GitHub needs a pipe escaped even in a table's code, where the site would show the backslash.
    return _LINK.sub(moved, markdown).replace("`\\|`", "`|`")


def _export(notebook: Path, config: MkDocsConfig) -> Iterator[File]:
    """A notebook's page and figures, from its stored outputs."""
    text, resources = MarkdownExporter().from_filename(notebook, {"unique_key": notebook.stem})
    text = re.sub(
        r"<style scoped>.*?</style>| border=\"1\" class=\"dataframe\"", "", text, flags=re.S
    )
    for name, content in {f"{notebook.stem}.md": text, **resources["outputs"]}.items():
        yield File.generated(config, f"notebooks/{name}", content=content)
