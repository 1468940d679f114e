"""The guaranteed bound on the energy, and the refinement that meets an accuracy."""

import math
from pathlib import Path

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from conftest import bent, slow
from flux_problems import Stated, halves, square, values

import firedrake_netform as nf
from benchmarks.bounds import true_energy
from firedrake_netform import laws

CASES = [nf.TC1(), nf.TC2(), nf.TC3(), nf.TC4(), nf.TC5(), nf.TC1(p=1.5)]


@pytest.mark.parametrize("cell", ["quad", slow("triangle")])
@pytest.mark.parametrize(
    "problem", [CASES[0], CASES[3], *map(slow, CASES[1:3] + CASES[4:])], ids=repr
)
def test_it_encloses_the_papers_cases_sharply(problem, cell):
    energy = true_energy(problem)
    for n in (2, 8, 32, 64):
        bound = nf.error_bound(nf.solve(problem.replace(n=n, cell=cell)))
        assert bound.lower < energy < bound.upper
        assert n < 32 or bound.upper - bound.lower < 1.5 * (bound.upper - energy)
        assert values(bound.by_cell).sum() == pytest.approx(bound.upper - bound.lower)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("cell", ["quad", "triangle"])
@pytest.mark.parametrize("problem", [CASES[0], CASES[3]], ids=repr)
def test_at_higher_degree(problem, cell, degree):
    bound = nf.error_bound(nf.solve(problem.replace(n=16, cell=cell), degree=degree))
    assert (
        0
        < (bound.upper - bound.lower) / 4
        < bound.upper - true_energy(problem)
        < bound.upper - bound.lower
    )


class Coated(Stated):
    def flux_coefficient(self, x):
        return {11: 1 + x[1], 12: 50.0}


CUBIC = laws.Power(3)
SIDES = {1: nf.Dirichlet(300.0), 2: nf.Flux(0.3), 4: nf.Robin(4.0, 299.0)}
PROBLEMS = {
    "conditions": Stated(CUBIC, 1.0, SIDES),
    "reaction": Stated(laws.Power(1.5), lambda x: [fd.sin(5 * x[0]), nf.Reaction(2 + x[1])], {}),
    "Robin alone": Stated(CUBIC, 1.0, lambda x: {1: nf.Robin(1 + x[1], x[1])}),
    "fluxes alone": Stated(CUBIC, 1.0, {2: nf.Flux(-1.0)}),
    "k": Coated(CUBIC),
    "variable p": Stated(lambda x: laws.Power(1.7 + 2 * x[0])),
    "Bingham": Stated(laws.Bingham(1, 0.1)),
    "by region": Stated({11: laws.Carreau(2, 0.1, 9, 0.4), 12: laws.Table([0.1, 9], [0.3, 5])}),
    "minimal surface": Stated(laws.MinimalSurface(), 1.5),
    "mapped": Stated(lambda x: laws.Shifted(laws.Anisotropic(CUBIC, [[2, 1], [1, 1]]), [x[1], 0])),
    "obstacle": Stated(
        CUBIC,
        lambda x: [-1.0, nf.Obstacle(lower=0.1 - 2 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))],
    ),
    "two obstacles": Stated(laws.Power(2), lambda x: [40 * (x[0] - 0.5), nf.Obstacle(-0.05, 0.1)]),
    "narrow source": Stated(
        CUBIC, lambda x: 100 * fd.exp(-400 * ((x[0] - 0.4) ** 2 + (x[1] - 0.3) ** 2))
    ),
    "small units": Stated(laws.Power(6), 1e-20),
}


def sharpness(problem, mesh, finer=2, **settings):
    """How far the bound overestimates the error, as a much finer solution shows it."""
    coarse, fine = (
        nf.error_bound(nf.solve(problem, level, mesh=mesh, **settings)) for level in (0, finer)
    )
    assert coarse.lower < fine.lower < fine.upper < coarse.upper
    return (coarse.upper - coarse.lower) / (coarse.upper - fine.lower)


@pytest.mark.parametrize(
    "name",
    ["conditions", "Bingham", *(slow(k) for k in PROBLEMS if k not in ("conditions", "Bingham"))],
)
def test_every_term(name):
    mesh = halves(8) if name in ("k", "by region") else square(12)
    assert sharpness(PROBLEMS[name], mesh) < (6 if "obstacle" in name or "narrow" in name else 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "degree", "name"),
    [
        (lambda: fd.UnitIntervalMesh(10), 1, "small units"),
        (lambda: fd.UnitIntervalMesh(10), 2, "fluxes alone"),
        (lambda: fd.UnitCubeMesh(3, 3, 3), 1, "conditions"),
        (lambda: fd.UnitCubeMesh(2, 2, 2), 2, "small units"),
        (lambda: bent(fd.UnitSquareMesh(6, 6, quadrilateral=True)), 1, "conditions"),
        (lambda: fd.UnitSquareMesh(6, 6, quadrilateral=True), 2, "obstacle"),
        (lambda: fd.UnitSquareMesh(6, 6), 3, "conditions"),
    ],
)
def test_every_element(mesh, degree, name):
    assert sharpness(PROBLEMS[name], mesh(), degree=degree) < (30 if name == "obstacle" else 3)


@pytest.mark.slow
def test_multigrid_balances_a_large_mesh_of_tetrahedra(monkeypatch):
    result = nf.solve(PROBLEMS["two obstacles"], mesh=fd.UnitCubeMesh(6, 6, 6))
    direct = nf.error_bound(result)
    monkeypatch.setattr("firedrake_netform.fem.bound.equilibration.MOST_FACTORED", 0)
    assert nf.error_bound(result).lower == pytest.approx(direct.lower, rel=1e-6)


@pytest.mark.slow
def test_a_derived_source_and_a_solution_that_is_exact():
    class Given(nf.PLaplaceProblem):
        def exact(self, x):
            return fd.exp(x[0] * x[1])

    assert sharpness(Given(p=1.5), square(6)) < 1.5
    bound = nf.error_bound(nf.solve(Stated(CUBIC, 0.0, lambda x: x[0]), mesh=square(4)))
    assert (bound.lower, bound.upper) == pytest.approx((1 / 3, 1 / 3), rel=1e-12)
    assert "Dirichlet" in " ".join(bound.left_out)
    rest = nf.error_bound(nf.solve(Stated(CUBIC, 0.0), mesh=square(4)))
    assert (rest.lower, rest.upper, rest.relative) == pytest.approx((0, 0, 0), abs=1e-100)


@pytest.mark.parametrize(
    ("problem", "mesh", "message"),
    [
        (Stated(CUBIC, nf.PointSources({(0.5, 0.5): 1})), square, "with point sources"),
        (Stated(CUBIC, 1.0, {nf.At(0, 0): nf.Dirichlet(0)}), square, "at a point"),
        (Stated(CUBIC, [1.0, nf.Obstacle({1: 0})], {2: nf.Dirichlet(0)}), square, "only in some"),
        (Stated(laws.Power(math.inf)), square, "p = inf"),
        (Stated(CUBIC), lambda n: fd.UnitCubeMesh(n, n, n, hexahedral=True), "on hexahedra"),
        (
            Stated(CUBIC, [1.0, nf.Reaction(1)], {}),
            lambda n: fd.UnitIcosahedralSphereMesh(0),
            "on a surface",
        ),
    ],
)
def test_what_it_cannot_bound(problem, mesh, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve(problem, mesh=mesh(2), accuracy=0.1)


def test_other_refusals():
    with pytest.raises(nf.InputError, match="of a network"):
        nf.error_bound(nf.solve(nf.Network(n=2, t_end=0)))
    with pytest.raises(nf.InputError, match="steady problem"):
        nf.error_bound(nf.evolve(nf.Torsion(n=2), 0.0, 1, dt=1))
    for accuracy in (0, 2, "1e-3", math.nan):
        with pytest.raises(nf.InputError, match="accuracy must"):
            nf.solve(nf.Torsion(n=2), accuracy=accuracy)


@pytest.mark.slow
def test_the_l_shape_reaches_an_accuracy_with_few_cells():
    result = nf.solve(nf.TC6(p=3, strength=10, n=4, cell="triangle"), degree=2, accuracy=1e-6)
    summary = result.summary
    assert summary["cells"] < 15_000 and nf.error_bound(result).relative <= 1e-6
    assert summary["energy_lower"] < -7.960275 < summary["energy_upper"]
    assert (np.diff(result.refinements["energy_upper"]) < 0).all()


def test_quadrilaterals_are_refined_uniformly(netform):
    netform("run", "Torsion", "--set", "n=4", "--set", "p=3", "--accuracy", 3e-3, "--out", "run")
    result = nf.load("run")
    assert list(result.refinements["cells"]) == [16, 64, 256, 1024]
    bound = nf.error_bound(result)
    assert bound.relative < 3e-3 and bound.lower == pytest.approx(result.summary["energy_lower"])
    assert nf.resume("run").summary["energy_upper"] == pytest.approx(bound.upper)


@pytest.mark.parametrize(
    ("settings", "memory", "message"),
    [
        (
            {"mesh": fd.UnitIntervalMesh(4), "degree": 3, "accuracy": 1e-30},
            "inf",
            "no longer falls",
        ),
        ({"mesh": square(4), "adapt": 200, "accuracy": 1e-6}, "inf", "allows no more cells"),
        (
            {"mesh": fd.UnitSquareMesh(4, 4, quadrilateral=True), "accuracy": 1e-9},
            "0.01",
            "does not fit",
        ),
    ],
)
@pytest.mark.slow
def test_an_accuracy_that_is_out_of_reach(settings, memory, message, monkeypatch):
    monkeypatch.setenv("NETFORM_MEMORY_GB", memory)
    with pytest.raises(nf.ConvergenceError, match=message) as caught:
        nf.solve(Stated(laws.Power(2), lambda x: fd.exp(x[0])), **settings)
    best = caught.value.result
    assert not best.summary["converged"] and len(best.refinements) > 1
    assert best.summary["energy_lower"] <= best.summary["energy_upper"]


def test_a_study_has_it_as_a_column(netform):
    netform("convergence", "TC6", "--set", "n=4", "--levels", 3, "--bound", "--out", ".")
    table = pd.read_csv("convergence.csv")
    np.testing.assert_allclose(table["error_bound"], table["energy_upper"] - table["energy_lower"])
    assert 1 < table["rate_bound"].iloc[-1] < 2 and "bound" in Path("convergence.tex").read_text()


def in_parallel():
    problems = [PROBLEMS[name] for name in ("conditions", "fluxes alone", "obstacle")]
    results = [nf.solve(each, mesh=fd.UnitSquareMesh(8, 8)) for each in problems] + [
        nf.solve(nf.TC5(n=8))
    ]
    bounds = [nf.error_bound(each) for each in results]
    refined = nf.solve(problems[0], mesh=fd.UnitSquareMesh(4, 4), accuracy=1e-3)
    return [each.upper - each.lower for each in bounds] + [nf.error_bound(refined).relative]


@pytest.mark.slow
def test_on_two_ranks(two_ranks):
    found = eval(two_ranks(__file__))
    assert found[:-1] == pytest.approx(in_parallel()[:-1], rel=0.05) and found[-1] < 1e-3


if __name__ == "<run_path>":
    found = in_parallel()
    if fd.COMM_WORLD.rank == 0:
        print(list(map(float, found)))


def test_a_condition_that_ends_inside_a_facet_is_refused():
    class Outlet(nf.Torsion):
        def boundary(self, x):
            return {fd.And(x[0] > 1 - 1e-9, x[1] > 0.6 - 1e-9): nf.Dirichlet(0.0)}

    with pytest.raises(nf.InputError, match="ends inside a facet"):
        nf.solve(Outlet(p=3, n=4), accuracy=0.1)
    coarse, fine = (nf.error_bound(nf.solve(Outlet(p=3, n=n))) for n in (5, 20))
    assert coarse.lower < fine.upper < coarse.upper
