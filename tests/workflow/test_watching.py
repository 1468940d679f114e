"""`watch`, `at` and `initial`, on meshes and on graphs."""

from functools import partial

import firedrake as fd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import firedrake_netform as nf


class Small(nf.NetworkProblem):
    t_end: float = 1.0

    def mesh(self, level):
        return fd.UnitSquareMesh(6 * 2**level, 6 * 2**level)

    def source(self, x):
        return fd.cos(fd.pi * x[0]) + fd.cos(fd.pi * x[1]) / 2


class Heat(nf.PLaplaceProblem):
    p: float = 2.0

    def mesh(self, level):
        return fd.UnitSquareMesh(8, 8)

    def source(self, x):
        return 0.0

    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(0.0)}


def material(result):
    return {"material": fd.assemble(result.c * fd.dx)}


def lattice(n=5):
    graph = nx.convert_node_labels_to_integers(nx.triangular_lattice_graph(n, 2 * n))
    nx.set_node_attributes(graph, -1 / (len(graph) - 1), "source")
    graph.nodes[0]["source"] = 1.0
    return graph


def test_watched_columns_and_states_survive_the_folder_and_a_resume(tmp_path):
    result = nf.solve(Small(), times=[0, 0.25], watch=material, out=tmp_path)
    history = result.history
    assert history["material"].iloc[-1] == material(result)["material"]
    assert history["material"].nunique() == len(history)
    assert pd.read_csv(tmp_path / "history.csv")["material"].tolist() == pytest.approx(
        history["material"].tolist()
    )
    longer = nf.resume(tmp_path, 2.0, problem=Small(), watch=material)
    assert len(longer.history) > len(history)
    assert longer.history["material"].notna().all()
    for each in (result, longer, nf.load(tmp_path, problem=Small())):
        then = each.at(0.25)
        assert then.summary["t"] == then.history["t"].iloc[-1] == 0.25
        assert material(then)["material"] == pytest.approx(history.set_index("t")["material"][0.25])
        assert fd.norm(then.flux) == pytest.approx(fd.norm(result.at(0.25).flux))
    with pytest.raises(nf.InputError, match=r"only at 0, 0\.25, 1"):
        result.at(0.3)
    with pytest.warns(UserWarning, match="material stay blank"):
        nf.resume(tmp_path, 3.0, problem=Small())


def test_an_error_in_watch_loses_no_step(tmp_path):
    def faulty(result):
        return {"x": 1 / (3 - result.summary["steps"])}

    with pytest.raises(ZeroDivisionError) as caught:
        nf.solve(Small(), watch=faulty, out=tmp_path)
    assert caught.value.result.summary["steps"] == nf.load(tmp_path).summary["steps"] == 3
    resumed, whole = nf.resume(tmp_path, problem=Small(), watch=material), nf.solve(Small())
    assert resumed.history["energy"].tolist() == pytest.approx(whole.history["energy"].tolist())


@pytest.mark.parametrize(
    ("watch", "cause"),
    [
        (3, "must be a function"),
        (lambda result: 1.0, "must return a dict"),
        (lambda result: {"energy": 1}, "a column already"),
        (lambda result: {"m": result.c * fd.dx}, "Assemble it first"),
    ],
)
def test_a_wrong_watch_is_named(watch, cause):
    with pytest.raises(nf.InputError, match=cause):
        nf.solve(Small(), watch=watch)


def test_a_run_starts_exactly_from_a_result_and_from_a_stored_one(tmp_path):
    first = nf.solve(Small(), level=1, out=tmp_path)
    whole = nf.solve(Small(t_end=2), level=1, tolerance=1e-5)
    for initial in (first, nf.load(tmp_path)):
        second = nf.solve(Small(), level=1, initial=initial, times=[0], tolerance=1e-5)
        assert np.array_equal(np.sort(second.at(0).c.dat.data_ro), np.sort(first.c.dat.data_ro))
        assert second.history["energy"].iloc[0] == pytest.approx(first.summary["energy"], rel=1e-7)
        assert second.summary["energy"] == pytest.approx(whole.summary["energy"], rel=1e-3)


def test_evolve_is_watched_and_goes_on_from_a_result():
    def mode(x):
        return fd.sin(fd.pi * x[0]) * fd.sin(fd.pi * x[1])

    result = nf.evolve(
        Heat(), mode, [0.02, 0.04], watch=lambda r: {"middle": r.sample((0.5, 0.5))["u"][0]}
    )
    history = result.history
    assert history["middle"].tolist() == pytest.approx(
        np.exp(-2 * np.pi**2 * history["t"]).tolist(), rel=0.05
    )
    second = nf.evolve(Heat(), result.at(0.02), 0.02)
    assert fd.errornorm(result.u, second.u) < 5e-3 * fd.norm(result.u)


def test_a_graph_is_watched_kept_and_filmed(tmp_path):
    def total(result):
        return {"total": result.edges["conductivity"].sum()}

    result = nf.solve_graph(lattice(), t_end=3, times=[1], watch=total, out=tmp_path, movie=True)
    stored = nf.load(tmp_path)
    for each in (result, stored):
        assert total(each.at(1))["total"] == pytest.approx(each.history.set_index("t")["total"][1])
    shorter = nf.solve_graph(lattice(), t_end=1)
    assert stored.at(1).edges["flux"].tolist() == pytest.approx(
        shorter.edges["flux"].tolist(), abs=1e-3
    )
    with Image.open(tmp_path / "growth.gif") as movie:
        assert movie.n_frames > 5
    with pytest.raises(ZeroDivisionError):
        nf.solve_graph(
            lattice(), watch=lambda r: {"x": 1 / (2 - r.summary["steps"])}, out=tmp_path / "cut"
        )
    assert nf.load(tmp_path / "cut").summary["steps"] == 2


def test_a_wounded_graph_heals(tmp_path):
    graph = lattice()
    healthy = nf.solve_graph(graph, gamma=0.5, out=tmp_path)
    again = nf.solve_graph(graph, gamma=0.5, t_end=1, times=[0], initial=nf.load(tmp_path))
    assert again.at(0).edges["conductivity"].tolist() == pytest.approx(
        healthy.edges["conductivity"].tolist(), rel=1e-13
    )
    graph.remove_edge(*healthy.edges.loc[healthy.edges["conductivity"].idxmax(), ["from", "to"]])
    with pytest.warns(UserWarning, match="no route"):
        healed = nf.solve_graph(graph, gamma=0.5, initial=healthy)
    assert healed.summary["active_edges"] == len(graph) - 1
    with pytest.raises(nf.InputError, match="none of this graph's edges"):
        nf.solve_graph(nx.relabel_nodes(graph, lambda n: f"n{n}"), initial=healthy)


class Linear(Heat):
    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(1000 + 2 * x[0] - x[1])}


@pytest.mark.parametrize("degree", [1, 3])
def test_values_at_points_and_on_a_line(degree):
    result = nf.solve(Linear(), degree=degree)
    row = result.sample((0.3, 1.0), ["u", "flux"]).iloc[0]
    assert row.tolist() == pytest.approx([0.3, 1.0, 999.6, 2, -1], abs=1e-6)
    line = result.along((0, 0.5), (2, 0.5), points=5)
    assert line["u"].tolist() == pytest.approx([999.5, 1000.5, 1001.5, np.nan, np.nan], nan_ok=True)
    with pytest.raises(nf.InputError, match="outside the mesh"):
        result.sample([(0.5, 0.5), (1.1, 0.5)])
    curve = result.plot("u", along=((0, 0), (0, 1))).axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(1000 - curve.get_xdata())


def test_pictures_have_the_names_of_the_law_or_of_the_user(tmp_path):
    class Mud(nf.FluxProblem):
        mesh, boundary = Heat.mesh, Heat.boundary

        def law(self, x):
            return nf.laws.Bingham(1.0, 0.05)

        def source(self, x):
            return 1.0

    def titles(result, **arguments):
        return [axes.get_title() for axes in result.plot(**arguments).axes[:2]]

    result = nf.solve(Mud(), units={"u": "m/s"}, out=tmp_path)
    assert titles(nf.load(tmp_path)) == ["velocity $u$ (m/s)", "viscosity $c$"]
    assert titles(result, names={"u": "w"})[0] == "w (m/s)"
    axes = result.plot("u", contours=[0.01, 0.02], lines=True, mesh=True).axes[0]
    assert [list(each.levels) for each in axes.collections if hasattr(each, "levels")] == [
        [0.01, 0.02]
    ]
    with pytest.raises(nf.InputError, match="Unknown field"):
        nf.solve(Mud(), names={"velocity": "w"})


def test_a_tensor_network_starts_from_a_result_and_from_a_wounded_one():
    problem = nf.TensorNetwork(n=4, t_end=0.1)
    first = nf.solve(problem)
    for initial, share in ((first, 1), (first.c / 2, 0.5)):
        start = nf.solve(problem, initial=initial, times=[0]).at(0).c
        assert start.dat.data_ro == pytest.approx(share * first.c.dat.data_ro, abs=1e-13)


@pytest.mark.parametrize(
    "solve", [partial(nf.solve, Small()), partial(nf.solve_graph, lattice(2), t_end=1)]
)
def test_watched_text_is_kept_exactly_and_no_repeated_run_loses_it(solve, tmp_path):
    for _ in range(2):
        solve(watch=lambda result: {"a": "NA", "b": "007"}, out=tmp_path)
    assert nf.load(tmp_path).history[["a", "b"]].iloc[-1].tolist() == ["NA", "007"]
    assert not list(tmp_path.glob("*-old-*"))
    solve(out=tmp_path)
    assert "b" in pd.read_csv(tmp_path / "history-old-1.csv")
    assert "b" not in nf.load(tmp_path).history


def test_a_time_after_the_steady_state_gets_a_warning():
    with pytest.warns(UserWarning, match="ends before t = 1e.09"):
        nf.solve_graph(lattice(2), gamma=2, times=[1e9])


def test_tables_of_points_are_read_by_name_and_columns_take_units():
    result = nf.solve(Small(), watch=material)
    assert result.sample(pd.DataFrame({"y": [0.2], "x": [0.4]})).equals(result.sample((0.4, 0.2)))
    axes = result.plot("material", units={"material": "kg", "t": "s"}).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time $t$ (s)", "material (kg)")
    with pytest.raises(nf.InputError, match="need a field"):
        result.plot("material", along=((0, 0), (1, 1)))
