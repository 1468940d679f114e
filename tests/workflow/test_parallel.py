import json
import runpy

import pytest
from conftest import IMPATIENT_NETFORM, ROOT, run_python

SCRIPT = """
    import json
    import firedrake as fd
    import firedrake_netform as nf

    class Points(nf.Torsion):
        def source(self, x):
            return nf.PointSources({(0.5, 0.5): 1.0, (0.9, 0.25): -0.25, (0.1, 0.1): -0.75})

        def boundary(self, x):
            return {}

    class Steep(nf.Torsion):
        def source(self, x):
            return 0.0

        def boundary(self, x):
            return {"on_boundary": nf.Dirichlet(fd.exp(-40 * (x[0] ** 2 + (x[1] - 0.5) ** 2)))}

    class Poles(Points):
        def source(self, x):
            return nf.PointSources({(0.48, 0.6, 0.64): 1.0, (0, 0, -1): -1.0})

    class Electrodes(nf.Torsion):
        def flux_coefficient(self, x):
            return {"anode": 1e3, "rock": 1.0}

        def source(self, x):
            return [nf.PointSources({(1.5, 1.02, 0.4): 1.0}), nf.Reaction(2)]

        def boundary(self, x):
            held = {"tip": 1, "wire": 2, nf.At(0, 0, 0): 3, x[1] > 0.99: 0.5}
            return {key: nf.Dirichlet(u) for key, u in held.items()} | {x[2] < 1e-9: nf.Robin(3, 1)}

    class Mud(nf.FluxProblem, nf.Torsion):
        def law(self, x):
            return {"left": nf.laws.Bingham(1, 0.05), "right": nf.laws.Power(3)}

        def source(self, x):
            return [1.0, nf.Obstacle(upper=0.1)]

    runs = [
        mud := nf.solve(Mud(), mesh="tests/data/halves-4.1-text.msh"),
        nf.evolve(nf.Torsion(n=4, p=3), 0.0, 0.1, tolerance=1e-2),
        nf.solve(Electrodes(p=3), level=1, mesh="tests/data/electrodes.msh"),
        steep := nf.solve(Steep(p=100, n=8, cell="triangle")),
        nf.solve(nf.Network(n=8, gamma=1), method="steady"),
        nf.solve(Poles(p=3), mesh=fd.UnitIcosahedralSphereMesh(1)),
        nf.solve(nf.Torsion(), level=1, mesh="tests/data/periodic-4.1.msh"),
        nf.solve(nf.TC4(n=40), options="multigrid"),
        nf.solve(nf.TC5(n=8), options="paper"),
        nf.solve(nf.TC6(p=100, n=8, cell="triangle"), options="direct"),
        nf.solve(nf.TC6(p=1.2, n=8)),
        nf.solve(nf.TC2(n=8), method="flow"),
        nf.solve(nf.Network(n=16, t_end=20), options="gamg"),
        nf.solve(Points(p=3, n=8)),
        nf.solve(nf.TC2(n=4), options="gamg", degree=2),
    ]
    keys = ("energy", "u_min", "u_max", "c_max", "error_lp", "error_w1p", "error_quasi")
    values = [run.summary[key] for run in runs[1:] for key in keys if key in run.summary]
    values += nf.convergence(nf.TC6(n=4), levels=2)["diff_w1p"].dropna().tolist()
    values += [fd.norm(steep.u), mud.inflow("inlet"), mud.summary["contact_force"]]
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(values))
"""


def test_an_r_that_vanishes_on_one_rank_alone(two_ranks, write):
    script = """
        import firedrake as fd
        import firedrake_netform as nf

        class Patch(nf.NetworkProblem):
            def mesh(self, level):
                return fd.UnitIntervalMesh(20)

            def r(self, x):
                return fd.conditional(x[0] < 0.1, 1.0, 0.0)

            def source(self, x):
                return 100.0

            def boundary(self, x):
                return {1: nf.Dirichlet(0.0)}

        u_max = nf.solve(Patch(gamma=2, eps=0), method="steady").summary["u_max"]
        if fd.COMM_WORLD.rank == 0:
            print(u_max)
    """
    path = write("patch.py", script)
    assert float(two_ranks(path)) == pytest.approx(runpy.run_path(path)["u_max"], rel=1e-6)


def test_two_ranks_give_the_serial_answers(two_ranks, write, monkeypatch):
    monkeypatch.chdir(ROOT)
    script = write("answers.py", SCRIPT)
    serial, parallel = runpy.run_path(script)["values"], json.loads(two_ranks(script))
    assert len(serial) > 30
    assert parallel == pytest.approx(serial, rel=1e-4, abs=1e-12)


def test_a_rank_without_cells_has_no_cell_gradients(two_ranks, write):
    script = """
        import firedrake_netform as nf
        from firedrake_netform.fem.medium import MeshMedium

        medium = MeshMedium(problem := nf.Torsion(n=1), problem.mesh(0))
        print(len(medium.cell_gradients.slopes))
        medium.close()
    """
    assert sorted(two_ranks(write("empty.py", script)).split()) == ["0", "1"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("fd.sqrt(x[0] + x[1] - 0.1)", "NaN"),
        ("1 / fd.COMM_WORLD.rank", "return 1 / fd.COMM_WORLD.rank"),
    ],
)
def test_a_mistake_on_one_rank_stops_all(write, tmp_path, source, message):
    case = write(
        "case.py",
        f"""
        import firedrake as fd
        import firedrake_netform as nf

        class Case(nf.Torsion):
            def source(self, x):
                return {source}
        """,
    )
    outcome = run_python(*IMPATIENT_NETFORM, "run", case, ranks=2, cwd=tmp_path)
    assert outcome.returncode == 2
    assert outcome.stderr.count(message) == 1 and "Traceback" not in outcome.stderr
