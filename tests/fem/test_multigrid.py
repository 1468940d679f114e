import json

import firedrake as fd
import numpy as np
import pytest

import firedrake_netform as nf


def iterations_per_solve(summary):
    return summary["krylov_iterations"] / summary["linear_solves"]


@pytest.mark.parametrize("preset", ["multigrid", "gamg"])
def test_a_lagged_preconditioner_keeps_its_pace(preset):
    summary = nf.solve(nf.Network(n=64, t_end=12), options=preset).summary
    assert iterations_per_solve(summary) < 5
    assert summary["linear_solves"] < 2.5 * summary["steps"]


@pytest.mark.parametrize("p", [1.3, 20])
def test_the_iterations_do_not_grow_with_the_mesh(p):
    coarse, fine = (nf.solve(nf.Torsion(p=p, n=n, cell="triangle")).summary for n in (60, 200))
    assert coarse["preset"] == fine["preset"] == "multigrid"
    assert iterations_per_solve(fine) < min(1.5 * iterations_per_solve(coarse), 8)


class Absorbed(nf.Torsion):
    """So strong a reaction leaves the coarse levels without any nodes."""

    def source(self, x):
        return [1.0, nf.Reaction(1e9)]


@pytest.mark.parametrize(
    ("problem", "keywords"),
    [
        (nf.TC6(p=100, n=20, cell="triangle"), {}),
        (nf.TC2(n=24), {"degree": 2}),
        (nf.Torsion(p=5), {"mesh": lambda: fd.UnitCubeMesh(9, 9, 9)}),
        (Absorbed(p=3, n=30, cell="triangle"), {}),
    ],
    ids=["contrast", "degree", "solid", "reaction"],
)
def test_multigrid_gives_the_answer_of_a_factor(problem, keywords):
    keywords = {key: value() if callable(value) else value for key, value in keywords.items()}
    ours, exact = (nf.solve(problem, options=o, **keywords) for o in ("multigrid", "cholesky"))
    tolerance = 1e-6 * exact.summary["u_max"]
    np.testing.assert_allclose(ours.u.dat.data_ro, exact.u.dat.data_ro, atol=tolerance)
    assert iterations_per_solve(ours.summary) < 10


@pytest.mark.slow
def test_two_ranks_take_few_more_iterations(two_ranks, write):
    script = """
        import json
        import firedrake as fd
        import firedrake_netform as nf

        summary = nf.solve(nf.Torsion(p=20, n=100, cell="triangle")).summary
        fd.COMM_WORLD.rank or print(json.dumps(summary))
    """
    parallel = json.loads(two_ranks(write("torsion.py", script)))
    serial = nf.solve(nf.Torsion(p=20, n=100, cell="triangle")).summary
    assert parallel["u_max"] == pytest.approx(serial["u_max"], rel=1e-7)
    assert iterations_per_solve(parallel) < 1.5 * iterations_per_solve(serial)


def test_options_for_gamg_make_auto_use_gamg(recwarn):
    summary = nf.solve(nf.Torsion(n=60), options="-fieldsplit_u_mg_levels_ksp_max_it 2").summary
    assert summary["preset"] == "gamg" and not recwarn


def test_the_solver_can_be_viewed_before_and_after_its_set_up(tmp_path):
    before, after = tmp_path / "before", tmp_path / "after"
    nf.solve(nf.Torsion(n=60, p=2), options=f"-ksp_view_pre :{before} -ksp_view :{after}")
    assert "finer levels: none" in before.read_text() and "finer levels: 3721" in after.read_text()


def test_a_krylov_method_that_stops_short_is_named():
    with pytest.raises(nf.ConvergenceError, match="minres has stopped at its limit"):
        nf.solve(nf.Torsion(n=8), options="-fieldsplit_u_ksp_type minres")


class Channel(nf.PLaplaceProblem):
    """Held at its ends, a long channel has the u of an interval, unless its cells are `skewed`."""

    length: float = 1e4
    skewed: bool = False

    def mesh(self, level):
        n = 150 if self.skewed else 56
        mesh = fd.RectangleMesh(n, n, self.length, 1, quadrilateral=True)
        if self.skewed:
            x = mesh.coordinates.dat.data[:, 0]
            shifts = np.random.default_rng(0).uniform(-0.3, 0.3, len(x)) * self.length / n
            x += shifts * (x > 0) * (x < self.length)
        return mesh

    def source(self, x):
        return 1.0

    def boundary(self, x):
        return {(1, 2): nf.Dirichlet(0.0)}


@pytest.mark.parametrize(("p", "length"), [(2, 1e4), (2, 1e6), (5, 1e5)])
@pytest.mark.parametrize(
    ("options", "preset"),
    [(None, "multigrid"), ("-fieldsplit_u_pc_gamg_threshold 0.04", "cholesky")],
)
def test_stretched_cells_suit_our_multigrid_and_a_factor_replaces_gamg(p, length, options, preset):
    summary = nf.solve(Channel(p=p, length=length), options=options).summary
    # At degree 1 the slope in each cell is that of the exact solution at the cell's centre.
    slopes = (length * (np.arange(28) + 0.5) / 56) ** (1 / (p - 1))
    assert summary["u_max"] == pytest.approx(slopes.sum() * length / 56, 1e-6)
    assert summary["preset"] == preset and summary["krylov_iterations"] < 300


def test_a_factor_replaces_multigrid_that_stalls_and_a_resumed_run_remembers(tmp_path):
    problem = Channel(p=2, skewed=True)
    first = nf.solve(problem, out=tmp_path / "run").summary
    again = nf.resume(tmp_path / "run", problem=problem).summary
    assert again["preset"] == first["preset"] == "cholesky"


@pytest.mark.parametrize("options", ["gamg", "-fieldsplit_u_pc_type gamg"])
def test_multigrid_that_was_asked_for_is_kept_and_its_failure_explained(options):
    cause = r"cg with gamg\) has not converged in 1000 iterations.*ratios up to 1e\+04.*cholesky"
    with pytest.raises(nf.ConvergenceError, match=cause):
        nf.solve(Channel(p=2), options=options)


def test_cells_too_thin_for_floating_point_are_named_as_the_cause():
    with pytest.raises(nf.ConvergenceError, match=r"ratios up to 1e\+09, which amplifies rounding"):
        nf.solve(Channel(p=2, length=1e9), options="cholesky")
