"""The examples in the README and the manual run, and their links lead somewhere."""

import re

import pytest

from bayests.analysis.toml_file import read_analysis
from docs.render import PAGES, run
from tests.support import ROOT

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@every_page
@pytest.mark.extended
def test_examples_run(page, tmp_path, monkeypatch, figures):
    monkeypatch.chdir(tmp_path)
    run(page)
    assert all(blocks(page, "text")), "An output is empty: run docs/render.py."
    for text in blocks(page, "toml"):
        if "[data]" in text:
            (tmp_path / "example.toml").write_text(text)
            assert read_analysis(tmp_path / "example.toml").models


@pytest.mark.slow
@every_page
def test_the_outputs_are_those_of_the_code(page, tmp_path, monkeypatch, figures):
    """Another processor may round differently, and so draw other numbers from the same seed."""
    monkeypatch.chdir(tmp_path)
    assert run(page) == page.read_text()


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_every_page_and_notebook_is_listed():
    lists = "".join((ROOT / f"docs/{k}.md").read_text() for k in ("index", "models", "notebooks"))
    for path in [*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")]:
        assert path.name in lists or path.name == "index.md"


@every_page
def test_each_picture_exists_and_is_small(page):
    for target in re.findall(r"\(([^()]+\.png)\)", page.read_text()):
        assert (page.parent / target).stat().st_size < 60_000


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_is_stored_with_outputs_and_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    monkeypatch.delenv("MPLBACKEND")
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
