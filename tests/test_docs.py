"""The manual is true: its Python examples run, and its links lead somewhere."""

import re
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bifkit

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def examples(page):
    """Return each Python block, padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(3)) + textwrap.dedent(block[3])
        for block in FENCE.finditer(text)
        if block[2] in ("python", "py")
    ]


def anchors(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    titles = re.findall(r"^#+ +(.*)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


# A page with a notebook of the same cells is run as that notebook, in test_interactive.py.
RUNNABLE = [page for page in PAGES if examples(page) and not page.with_suffix(".ipynb").exists()]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore:.*non-interactive:UserWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)
    plt.close("all")
    assert len(namespace) > 2, "the examples defined nothing"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    broken = []
    for link in re.findall(r"\]\(([^)\s:]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_site_and_the_readme_lead_to_every_page():
    site, readme = ((ROOT / name).read_text("utf-8") for name in ("mkdocs.yml", "README.md"))
    assert not [page.name for page in PAGES[1:] if f" {page.name}\n" not in site]
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme]


def test_the_citation_has_the_version():
    assert f"\nversion: {bifkit.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_blocks_are_found_with_their_line_numbers(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A\n```sh\nls\n```\n\n- item\n  ```python\n  x = 1\n  ```\n")
    assert examples(page) == ["\n" * 7 + "x = 1\n"]
