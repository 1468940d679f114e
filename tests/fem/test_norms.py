"""The errors under a law that is no power law, and their names."""

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import firedrake_netform as nf
from firedrake_netform.output.figures import rates


class Duct(nf.FluxProblem):
    def mesh(self, level):
        return fd.UnitSquareMesh(4 * 2**level, 4 * 2**level)

    def law(self, x):
        return nf.laws.Carreau(1 + x[0], 0.01, 3.0, 0.4)

    def exact(self, x):
        return fd.sin(2 * x[0] + x[1])


@pytest.fixture(scope="module")
def table():
    return nf.convergence(Duct(), levels=3)


def test_the_third_error_is_the_natural_distance(table):
    result = nf.solve(Duct())
    x = fd.SpatialCoordinate(result.mesh)

    def transformed(u):
        return fd.sqrt(Duct().law(x).mu(fd.sqrt(fd.grad(u) ** 2))) * fd.grad(u)

    difference = transformed(Duct().exact(x)) - transformed(result.u)
    right = np.sqrt(fd.assemble(difference**2 * fd.dx(degree=12)))
    assert result.summary["error_quasi"] == pytest.approx(right, rel=1e-3)
    assert table["rate_quasi"].iloc[-1] == pytest.approx(1, abs=0.05)


def test_a_table_names_its_norms_however_it_is_handled(table, tmp_path):
    picked = ["n", "error_lp", "error_quasi"]
    nf.export(table, tmp_path / "duct")
    for latex in (
        (tmp_path / "duct.tex").read_text(),
        nf.to_latex(table, picked),
        nf.to_latex(table[picked]),
        nf.to_latex(pd.read_csv(tmp_path / "duct.csv")),
    ):
        assert r"\|e\|_{L^2}" in latex and "nat" in latex and "_p" not in latex
    rates._plot_errors(axes := Figure().add_subplot(), table)
    labels = [line.get_label().partition(" (")[0] for line in axes.lines]
    assert labels == ["$L^2$", "$H^1$", "natural distance"]


def test_beside_a_power_law_each_row_names_its_own(table):
    paper = nf.convergence(nf.TC1(n=2), levels=2)
    assert "norms" not in paper and r"\|e\|_p" in nf.to_latex(paper)
    latex = nf.to_latex(pd.concat([paper, table]))
    assert latex.count("Lp W1p quasi") == 2 and latex.count("L2 H1 natural") == 3
    assert "_p" not in latex and "L^2" not in latex
