"""Tables from Python. None of these needs Firedrake."""

# ruff: noqa: RUF001

import re
import shutil
import subprocess
import warnings
from csv import reader

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import firedrake_netform as nf
from firedrake_netform.output.tabular import columns, latex_text, tables

needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX"
)
PRINTED = r"$n$ & $\|e\|_p$ & rate & $|e|_{1,p}$ & rate & $|e|_{(u,p)}$ & rate & solves & Krylov"


@pytest.fixture
def study():
    return tables.read_csv(ROOT / "results/convergence.csv")


@pytest.fixture
def history():
    return nf.solve_graph(
        pd.DataFrame({"id": [0, 1], "source": [2, -2]}),
        pd.DataFrame({"from": [0], "to": [1], "length": [1]}),
        t_end=1,
    ).history


def headings(latex):
    """Those of all the table's panels, without the leading ones that each panel repeats."""
    first, *later = (line.split(" & ") for line in re.findall(r"\\toprule\n(.*) \\\\", latex))
    for panel in dict.fromkeys(map(tuple, later)):
        first += [each for at, each in enumerate(panel) if list(panel[: at + 1]) != first[: at + 1]]
    return " & ".join(first)


def rows(latex):
    return latex.partition("\\midrule\n")[2].partition("\\bottomrule")[0].splitlines()


def typeset(folder, body, packages="booktabs", size=10):
    start = rf"\documentclass[{size}pt]{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (folder / "page.tex").write_text(f"{start}\n{body}\n\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    outcome = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert outcome.returncode == 0, outcome.stdout[-1500:]
    assert "Missing character" not in (folder / "page.log").read_text(errors="replace")
    return subprocess.check_output(["pdftotext", "-layout", "page.pdf", "-"], cwd=folder, text=True)


@pytest.mark.pictures
def test_export_writes_the_files_of_the_command(study, tmp_path):
    paths = nf.export(study, tmp_path / "new/p1.5")
    assert [path.name for path in paths] == ["p1.5.csv", "p1.5.tex", "p1.5.png", "p1.5.pdf"]
    assert sorted(paths) == sorted((tmp_path / "new").iterdir())
    for path in paths[:2]:
        assert path.read_text() == (ROOT / f"results/convergence{path.suffix}").read_text()
    assert paths[1].read_text() == nf.to_latex(study)


@needs_latex
def test_the_page_shows_names_as_they_are(study, tmp_path):
    names = {
        "TC1": "γ|x_1",
        "TC2": "[a] & #2 50%",
        "TC3": "<Ω> m² é--ß",
        "TC4": '{"$\\}',
        "TC5": "*",
    }
    table = study.replace(names).query("level > 2").assign(**{"δ_1|%": np.inf})
    caption = r"Errors for $\gamma_1 < 2$ or γ|x_1, to 5% (Table~\ref{tab:a_b})"
    body = nf.to_latex(table, caption=caption, label="tab:a_b")
    typeset(tmp_path, body)
    page = typeset(tmp_path, body).replace(" ", "").replace("_", "")  # LaTeX draws _ as a rule
    for text in ("γ|x1∞128", "[a]&#250%", "--ß", "to5%(Table1)", "∞", '{"$\\}'):
        assert text in page
    assert r"\ensuremath{\gamma}\textbar{}x\_1 & " in body


@needs_latex
def test_every_character_is_set_or_named_in_a_warning(tmp_path):
    accepted = []
    for symbol in map(chr, [*range(0x400), *range(0x2000, 0x2300)]):
        with warnings.catch_warnings(record=True, action="always") as caught:
            text = latex_text.escaped(symbol)
        accepted += [] if caught else [text]
    assert len(accepted) > 450
    typeset(tmp_path, "\n".join(f"x{text} " for text in accepted))
    with pytest.warns(UserWarning, match="pdfLaTeX cannot set '水'"):
        assert "水" in nf.to_latex(pd.DataFrame({"case": ["水"]}))


def test_columns_headings_and_floats(study):
    assert headings(nf.to_latex(study)) == "case & " + PRINTED
    assert r"\begin{table}" not in nf.to_latex(study)
    assert headings(nf.to_latex(study, ["seconds", "n"])) == "seconds & $n$"
    assert headings(nf.to_latex(study, {"h": "$h_K$", "gap": "5% off"})) == r"$h_K$ & 5\% off"
    assert r"\caption{}\label{tab:x}" in nf.to_latex(study, label="tab:x")
    assert headings(nf.to_latex(study, {"n": "[n]"})) == "{}[n]"
    assert headings(nf.to_latex(study, ["error_w1p", "rate_lp"])).endswith(r"rate in $\|\cdot\|_p$")
    spaced = rows(nf.to_latex(study.query("level == 0"), ["n", "case"]))
    assert spaced[:2] == [r"$16$ & TC1 \\", r"\addlinespace $16$ & TC2 \\"]


def test_what_the_user_picked_or_added_is_printed(study):
    assert headings(nf.to_latex(study[["h", "seconds", "error_lp"]])) == r"h & seconds & $\|e\|_p$"
    added = study.assign(run="mine", energy_ratio=study["energy"] / 2)
    assert headings(nf.to_latex(added)) == f"case & run & {PRINTED} & energy ratio"
    assert nf.to_latex(study.set_index(["case", "level"])) == nf.to_latex(study)
    exponents = pd.DataFrame({"p": [1.00001, 1 / 3, 1e6], "cells": [65536, None, 1]})
    assert rows(nf.to_latex(exponents)) == [
        r"$1.00001$ & $65536$ \\",
        r"$0.3333$ & -- \\",
        r"$1 \times 10^{6}$ & $1$ \\",
    ]


RESHAPED = {
    "without level 0": (lambda t: t[t.level > 1], 5),
    "one row": (lambda t: t.tail(1), 1),
    "sorted": (lambda t: t.sort_values("n", ascending=False), 5),
    "picked": (lambda t: t[["case", "n", "error_w1p"]], 5),
    "nullable": (lambda t: t.head(10).convert_dtypes(), 2),
    "twice": (lambda t: pd.concat([t.head(3), t.head(5)]), 2),
    "with keys": (lambda t: pd.concat({"a": t.head(5), "b": t.head(5)}), 2),
    "two degrees": (lambda t: pd.concat([t.head(5), t.head(5).assign(degree=2)]), 2),
    "by p": (lambda t: pd.concat(t.head(5).assign(p=p) for p in (3, 4)).sort_values("n"), 2),
    "merged": (lambda t: t.head(5).merge(t.head(5), on=["case", "n"]), 1),
    "side by side": (lambda t: pd.concat({"a": t.head(5), "b": t.head(5)}, axis=1), 1),
    "same headings": (lambda t: pd.concat([t.head(5), t.head(5)], axis=1), 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESHAPED)
def test_a_filtered_or_joined_study(study, tmp_path, name):
    reshape, panels = RESHAPED[name]
    table = reshape(study)
    csv, tex, png, _ = nf.export(table, tmp_path / "mine")
    written = pd.read_csv(csv)
    assert len(written) == len(rows(tex.read_text())) == len(table) and png.exists()
    assert written.shape[1] == table.shape[1] + (name == "with keys")
    assert "seconds" not in tex.read_text() and "NA" not in tex.read_text()
    counter = written.filter(regex="^n($|_)").iloc[:, 0]
    assert len(columns.runs(written, counter)) == panels


def test_a_join_keeps_each_rate_beside_its_error(study):
    merged = study.merge(study, on=["case", "n"], suffixes=("_lu", "_mg"))
    assert r"Krylov lu & $\|e\|_p$ mg & rate mg" in headings(nf.to_latex(merged))
    degrees = rows(nf.to_latex(pd.concat([study.head(1), study.head(1).assign(degree=2)])))
    assert [row.split(" & ")[1] for row in degrees] == ["$1$", "$2$"]


def test_histories_and_other_tables(history, study, tmp_path):
    joined = pd.concat({"a": history, "b": history[::2]}, names=["run"])
    for name, table in {"whole": history, "joined": joined, "few": history[["t", "c_min"]]}.items():
        assert len([path for path in nf.export(table, tmp_path / name) if path.exists()]) == 4
    assert headings(nf.to_latex(joined)) == r"run & step & $t$ & $\delta t$ & energy & Newton"
    pivot = study.pivot(index="n", columns="case", values="error_lp")
    assert [path.name for path in nf.export(pivot, tmp_path / "p.tex")] == ["p.csv", "p.tex"]
    assert headings(nf.to_latex(pivot)) == "$n$ & TC1 & TC2 & TC3 & TC4 & TC5"
    by_level = study.pivot(index="case", columns="level", values="cells")
    assert headings(nf.to_latex(by_level)).startswith("case & level = 0 & level = 1")
    assert rows(nf.to_latex({"tips": 3, "loops": 0})) == [r"$3$ & $0$ \\"]


def test_no_file_is_lost_and_a_new_caption_is_written(study, tmp_path):
    table, stem = study[["case", "steps"]], tmp_path / "t[1]"
    nf.export(table, stem)
    nf.export(table, stem)
    nf.export(table, stem, caption="Steps")
    nf.export(table.head(2), stem)
    kept = {path.name: path.read_text() for path in tmp_path.glob("*old*")}
    assert sorted(kept) == ["t[1]-old-1.tex", "t[1]-old-2.csv", "t[1]-old-2.tex"]
    assert "Steps" in kept["t[1]-old-2.tex"]
    csv, _ = nf.export(table.head(3), stem, overwrite=True)
    assert len(pd.read_csv(csv)) == 3 and len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": ["eror_lp"]}, "Did you mean 'error_lp'"),
        ({"columns": []}, "no columns"),
        ({"label": "a}"}, "A label"),
        ({"caption": "a } b {"}, "braces"),
        ({"label": "a\rb"}, "A label"),
        ({"caption": "${$ a }"}, "braces"),
        ({"caption": r"\(x"}, "other half"),
        ({"caption": 3}, "caption must be text"),
        ({"table": pd.DataFrame({"n": []})}, "no rows"),
        ({"table": [1]}, "Expected a DataFrame"),
        ({"stem": "results/"}, "is a folder"),
        ({"stem": "/dev/null/mine"}, "Cannot write /dev/null/mine: Not a directory"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(study, tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(nf.InputError, match=message):
        nf.export(**{"table": study, "stem": "mine"} | change)
    assert not list(tmp_path.iterdir())


def test_the_files_of_a_stem_belong_together(study, tmp_path):
    stem, table = tmp_path / "t", study.head(2).assign(case="-x")
    nf.export(table, stem, ["seconds"])
    csv, *_ = nf.export(table.assign(seconds=7.5), stem, ["seconds"])
    assert pd.read_csv(csv)["seconds"].tolist() == [7.5] * 2
    assert nf.to_latex(pd.read_csv(csv)) == nf.to_latex(table)
    nf.export(table[["steps"]], stem, overwrite=True)
    assert sorted(path.name for path in tmp_path.glob("t.*")) == ["t.csv", "t.tex"]


@needs_latex
@pytest.mark.parametrize("size", [10, 12])
def test_tables_fit_the_page(study, tmp_path, size):
    sweep = study.head(6).assign(converged=True, u_max=7.262e-5, c_max=91.95, r=1.5e-6)
    notes = pd.DataFrame({"path": ["/data_1" * 20, "W" * 60], "note": "Some words, 5% off. " * 9})
    names = ("degree-4/convergence", "adaptivity")
    wide = [study, sweep, notes, *(tables.read_csv(ROOT / f"results/{n}.csv") for n in names)]
    texts = [nf.to_latex(table, caption=caption) for table in wide for caption in ("A.", None)]
    page = typeset(tmp_path, "\n\\clearpage\n".join(texts), "booktabs,longtable", size)
    assert not re.findall("Overfull.*|too large.*", (tmp_path / "page.log").read_text())
    assert re.findall(r"Table (\d+):", page) == list("12345")
    assert texts[6].count(r"\toprule") == 1  # a study of any degree stays in one piece
    assert page.count("91.95") == 2 * len(sweep)


def test_the_panels_of_a_wide_table_repeat_its_keys_and_keep_rates_by_their_errors(study):
    merged = study.head(5).merge(study, on=["case", "n"])
    panels = re.findall(r"\\toprule\n(.*)", nf.to_latex(merged))
    assert len(panels) > 1 and all(re.match(r"case & \$n\$ & (?!rate)", each) for each in panels)


def test_every_panel_tells_the_rows_apart_beside_a_long_constant_name():
    table = pd.DataFrame({"name": "Perforated plate, heated", "p": [2, 2, 3], "wall": [0, 1, 0]})
    table = table.assign(**{f"measure {i}": 0.12345 * i for i in range(9)})
    panels = re.findall(r"\\toprule\n(.*)", nf.to_latex(table))
    assert len(panels) > 1 and all("$p$ & wall" in each for each in panels)


@needs_latex
def test_a_long_table_breaks_across_pages_where_it_can(tmp_path):
    table = pd.DataFrame({"count": range(1000, 1100)})
    pages = typeset(tmp_path, nf.to_latex(table, label="a"), "booktabs,longtable").split("\f")[:-1]
    assert len(pages) == 3 and all("count" in page for page in pages)
    assert re.findall(r"\d{4}", "".join(pages)) == list(map(str, table["count"]))
    assert "Table 1" in typeset(tmp_path, nf.to_latex(table, caption="Without the package."))
    floated = rf"\begin{{table}}{nf.to_latex(table)}\end{{table}}"
    assert "1020" in typeset(tmp_path, floated, "booktabs,longtable")


CAPTIONS = {
    "$p = 3, tol = 5%$ on": r"$p = 3, tol = 5\%$ on",
    "From $5 to $10, 50% & up": r"From \$5 to \$10, 50\% \& up",
    "$5 at $p_1$": r"\$5 at $p_1$",
    "$1$ and $2 p$": "$1$ and $2 p$",
    r"\(a#b & 5\%\)": r"\(a\#b \& 5\%\)",
    r"\ensuremath{x_{1}} a_b": r"\ensuremath{x_{1}} a\_b",
    "$a\n\nb$\r\\": r"$a  b$ \textbackslash{}",
}


@pytest.mark.parametrize(("given", "expected"), CAPTIONS.items())
def test_a_caption_or_a_heading_keeps_its_text_and_its_formulas(given, expected):
    latex = nf.to_latex(pd.DataFrame({"a": [1]}), {"a": given}, given)
    assert rf"\caption{{{expected}}}" in latex and headings(latex) == expected


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_carriage_return_starts_neither_a_row_nor_a_formula(tmp_path, dtype):
    texts = ["a\r=1+1", "\r=1+1", "\t=1", '"\r\n"', "-1"]
    path, _ = nf.export(pd.DataFrame({"\r@b": pd.Series(texts, dtype=dtype)}), tmp_path / "t")
    with path.open(newline="") as file:
        cells = [cell for (cell,) in reader(file)]
    assert cells == ["'\r@b", "a\r=1+1", "'\r=1+1", "'\t=1", '"\r\n"', "-1"]


@pytest.mark.filterwarnings("error")
def test_numbers_come_back_from_a_file_to_the_bit(tmp_path):
    table = pd.DataFrame({"x": np.geomspace(1e-30, 1e30, 1000)})
    csv, _ = nf.export(table, tmp_path / "t")
    assert tables.read_csv(csv).equals(table)
