"""The manual's links, its reference, the site, and the tutorials as notebooks."""

import re
import subprocess
import sys
from urllib.parse import unquote, urldefrag

import pytest
from conftest import ROOT

import firedrake_netform as nf
from docs import generate

NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")


def test_the_reference_has_every_name():
    listed = re.findall(r"\.\. auto\w+:: (\S+)", (ROOT / "docs/reference.md").read_text())
    names = [re.sub(r"firedrake_netform\.(study\.convergence\.)?", "", name) for name in listed]
    assert {name.partition(".")[0] for name in names} == set(nf.__all__)
    assert len(set(names)) == len(names)


def test_the_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("results/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (file or page.name)
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, anchor)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("sphinx", reason="`make site` installs it")
    out = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", out]
    subprocess.run(command, cwd=ROOT, check=True)
    return out


@pytest.mark.slow
def test_the_site_has_no_dead_link_and_loads_nothing_from_the_network(site):
    pages = {page: page.read_text() for page in site.rglob("*.html") if "_static" not in page.parts}
    assert len(pages) > len(list(ROOT.glob("docs/*.md")))
    for page, text in pages.items():
        for tag, address in re.findall(r'<(\w+) [^>]*?\b(?:href|src)="([^"]*)"', text):
            if address.startswith("http"):
                assert tag == "a", (page.name, address)
                continue
            file, anchor = urldefrag(address.partition("?")[0])
            target = (page.parent / unquote(file)).resolve() if file else page
            assert target.is_file(), (page.name, address)
            assert not anchor or f'id="{anchor}"' in pages[target], (page.name, address)
    assert 'id="firedrake_netform.Veins.pipes"' in pages[site / "docs/reference.html"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tutorial-paper", "tutorial-equation", "tutorial-rule"])
def test_a_notebook_prints_what_its_page_shows(name, tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="`make site` installs it")
    from docs.notebooks import notebook

    text = (ROOT / f"docs/{name}.md").read_text()
    book = nbclient.execute(notebook(name, text), cwd=tmp_path)
    outputs = {cell.source: cell.outputs for cell in book.cells if cell.cell_type == "code"}
    for code, shown in generate.BLOCK.findall(text):
        printed = "".join(
            each.text for each in outputs[code.strip()] if each.get("name") == "stdout"
        )
        assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
        for found, expected in zip(*map(NUMBER.findall, (printed, shown)), strict=True):
            # Another processor's rounding may change a count of solves or of loops by one.
            is_count = name == "tutorial-rule" or (expected.isdigit() and int(expected) > 3)
            assert float(found) == pytest.approx(float(expected), rel=0.02, abs=int(is_count))
    pictures = [
        each for cell in outputs.values() for each in cell if "image/png" in each.get("data", ())
    ]
    assert len(pictures) == len(generate.PICTURES[name])
