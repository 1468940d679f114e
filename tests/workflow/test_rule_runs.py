"""Folders, pictures, studies and the command line, under a rule and in the vector model."""

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from matplotlib.quiver import Quiver
from rule_problems import HuCai, Ruled, distance, values

import firedrake_netform as nf
from firedrake_netform.rules import Facca, Tero

SLIME = """
    import firedrake_netform as nf

    class Slime(nf.RuleProblem, nf.Network):
        n: int = 8
        t_end: float = 1.0
        beta: float = 1.2

        def rule(self, x):
            return nf.Rule(lambda c, s, t: (c * s) ** self.beta - c + x[0] / (1 + t))
"""


@pytest.mark.pictures
@pytest.mark.slow
def test_the_commands_take_a_rule(netform, write, tmp_path):
    write("slime.py", SLIME)
    assert "energy" not in netform("run", "slime.py", "--movie", "--out", "run")
    assert all((tmp_path / "run" / name).exists() for name in ("growth.gif", "history.png"))
    netform("resume", "run", "--set", "t_end=2")
    netform("sweep", "slime.py", "--over", "beta=1.2,1.5", "--set", "t_end=2", "--out", "sweep")
    swept = pd.read_csv("sweep/sweep.csv")
    assert swept["c_max"][0] == pytest.approx(nf.load("run").summary["c_max"], rel=2e-3)
    assert "energy" not in swept and "c_max" in swept and (tmp_path / "sweep/sweep.tex").exists()
    netform("convergence", "slime.py", "--levels", 2, "--out", "levels")


def test_a_folder_knows_its_rule(tmp_path):
    nf.solve(Ruled(Facca(1.2)), out=tmp_path)
    with pytest.raises(nf.InputError, match="different run"):
        nf.solve(Ruled(Facca(1.3)), out=tmp_path)
    with pytest.raises(nf.InputError, match="not those that the checkpoint was made with"):
        nf.resume(tmp_path, 3, problem=Ruled(Tero()))


def test_a_rule_that_has_changed_gives_no_form():
    result = nf.solve(Ruled(Facca(beta := fd.Constant(1.2))))
    beta.assign(1.5)
    with pytest.raises(nf.InputError, match="have changed"):
        nf.forms(result)


@pytest.mark.slow
def test_the_vector_is_stored_resumed_and_drawn(tmp_path):
    nf.solve(HuCai(t_end=1), out=tmp_path)
    resumed, whole = nf.resume(tmp_path, 2, problem=HuCai()), nf.solve(HuCai(), times=[1])
    stored = nf.load(tmp_path, problem=HuCai())
    assert distance(stored.m, resumed.m) < 1e-14
    assert fd.norm(resumed.m) == pytest.approx(fd.norm(whole.m), rel=1e-6)
    assert stored.inflow(1) == pytest.approx(-1.5)
    assert fd.assemble(nf.forms(stored).energy) == pytest.approx(whole.summary["energy"], rel=1e-6)
    assert 'Name="m"' in max((tmp_path / "solution").iterdir()).read_text(errors="ignore")

    (arrows,) = whole.plot("c").axes[0].findobj(Quiver)
    m = values(whole.m)
    assert np.allclose(np.sort(arrows.V / arrows.U), np.sort(m[:, 1] / m[:, 0]))


@pytest.mark.slow
@pytest.mark.pictures
def test_the_study_of_four_models(netform):
    assert "Facca" in netform("model-study", "--quick")
    table = pd.read_csv("runs/models-quick/models.csv")
    assert table["converged"].all() and table["energy"].isna().tolist() == [False] * 3 + [True]
