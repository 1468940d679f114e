import importlib
import pickle
from contextlib import closing

import numpy as np
import pytest
from conftest import run_python

import firedrake_netform as nf
from firedrake_netform._compat import paths
from firedrake_netform.model import conditions
from firedrake_netform.solvers.stationary.rules import degenerate


@pytest.mark.parametrize("old", paths.MOVED)
def test_each_old_path_has_the_names_of_its_new_homes(old):
    module = importlib.import_module(f"firedrake_netform.{old}")
    for new in paths.MOVED[old].split():
        home = importlib.import_module(f"firedrake_netform.{new}")
        assert new in paths.MOVED or home.__spec__.name == f"firedrake_netform.{new}"
        for name, value in vars(home).items():
            if getattr(value, "__module__", None) == home.__name__ and name[:2] != "__":
                assert getattr(module, name) is value or issubclass(getattr(module, name), value)


@pytest.mark.slow
def test_every_way_to_import_works_in_a_new_process():
    code = (
        "import firedrake_netform.presets as a; from firedrake_netform import law; "
        "from firedrake_netform.steady import *; from firedrake_netform.graph import descent; "
        "from firedrake_netform.cli import main; import firedrake_netform as nf; "
        "print(a.PRESETS, law.PowerLaw, Steady, DAMPING, descent.Descent, main, nf.units.Units)"
    )
    outcome = run_python("-c", code)
    assert outcome.returncode == 0, outcome.stderr


def test_an_old_pickle_and_an_old_setting_reach_the_new_module(monkeypatch):
    assert pickle.loads(b"cfiredrake_netform.conditions\nFlux\n.") is conditions.Flux
    monkeypatch.setattr(nf.steady, "DAMPING", 0.5)
    assert degenerate.DAMPING == 0.5


def test_a_renamed_class_has_its_old_name_at_its_old_path():
    assert nf.steady.AboveTwo is nf.solvers.above_two.AboveTwo
    assert issubclass(nf.steady.AboveTwo, degenerate.DegenerateRule)
    graph = nf.graph.kirchhoff.Graph(np.array([[0, 1]]), np.ones(1), np.array([1.0, -1.0]))
    assert not pickle.loads(pickle.dumps(graph)).given().any()


def test_a_renamed_attribute_can_be_read_and_set_by_its_old_name():
    problem = nf.Torsion(n=2)
    with closing(nf.discretisation.Discretisation(problem, problem.mesh(0))) as medium:
        solver, medium.is_plain = nf.steady.Steady(medium), False
        assert solver.above is solver.newton.rule and not medium.is_cellwise
        assert medium.forcing.given is medium.given and medium.system.held is medium.held


def test_no_present_class_gains_an_old_name():
    from firedrake_netform.fem.assembly.block_system import BlockSystem
    from firedrake_netform.fem.medium import MeshMedium

    assert nf.block_system.BlockSystem.held and nf.discretisation.Discretisation.load
    assert not hasattr(BlockSystem, "held") and not hasattr(MeshMedium, "load")


def test_a_solve_loads_nothing_for_old_releases():
    code = (
        "import sys, networkx as nx, firedrake_netform as nf; pipe = nx.path_graph(2); "
        "nx.set_node_attributes(pipe, {0: 1, 1: -1}, 'source'); nf.solve_graph(pipe); "
        "print(*(name.rpartition('.')[2] for name in sys.modules if '._compat.' in name))"
    )
    assert set(run_python("-c", code).stdout.split()) <= {"paths", "members"}


@pytest.mark.parametrize("p", [1.5, 4])
def test_an_iteration_built_of_the_old_parts_still_converges(p):
    problem, old = nf.Torsion(n=4, p=p), nf.steady
    with closing(nf.discretisation.Discretisation(problem, problem.mesh(0))) as medium:
        units, below = nf.units.Units(medium), old.BelowTwo(medium)
        above, unit = old.AboveTwo(medium, ~below.cells), units.first_guess()
        verdict, load, c = old.Verdict(above, below), units.load(unit), np.ones(16)
        trial, below.regularisation = old.Trial.solve(medium, load, c, units.lift(unit), 1e-9), 0.1
        for _ in range(20):
            if p > 2:
                c = above.conductivity(trial, False)
                equation = above.cell_equation(c, trial.g, 1e3)
            else:
                below.tighten(trial.gap)
                c = below.conductivity(trial.g)
                equation = below.cell_equation(c, trial.g, trial.power, 1e3)
            trial = old.Trial.solve(medium, load, c, trial.u, 1e-9, equation)
        assert verdict.is_settled(trial) and verdict.is_resolved(c, trial)
        assert verdict.is_placed(trial.u, units.log_load_factor(unit), unit)
        u = medium.pressure(units.physical(c, trial.u, unit)[1]).dat.data_ro
    assert u.max() == pytest.approx(nf.solve(problem).summary["u_max"], rel=1e-7)


def test_a_scheme_of_ones_own_still_runs_the_flow():
    class Rain(nf.Network):
        def source(self, x, t):
            return (1 + t) * (x[0] - 0.5)

    class Mine(nf.flow.FrozenFlux):
        def step(self, c, u, dt, c_guess, u_guess):
            c = super().step(c, u, dt, c_guess, u_guess)[0]
            return c, self.medium.poisson(self.leaky(self.medium, c), u)

    problem = Rain(n=4, eps=0.0, t_end=0.1)
    with closing(nf.discretisation.Discretisation(problem, problem.mesh(0))) as medium:
        flow = nf.flow.Flow(medium, Mine(medium), medium.initial_conductivity(), t_end=0.1)
        flow.finish("Rain")
    right = nf.solve(problem, method="euler").summary["energy"]
    assert flow.summary()["energy"] == pytest.approx(right, rel=1e-9)


def test_a_path_that_never_was_is_not_served():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("firedrake_netform.problme")
    assert not hasattr(nf.steady, "nothing")


def test_a_reader_written_against_the_listing_still_gives_a_mesh():
    from firedrake_netform.mesh.conform import arrays_of
    from firedrake_netform.mesh.listing import Block, Listing

    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    blocks = [Block("triangle", np.array([[0, 1, 2], [0, 2, 3]]))]
    listing = Listing(points, blocks, [], [("top", None, np.array([2, 3]))])
    listing.add_group("upper", listing.rows_of(np.array([1])))
    listing.add_sides("floor", 5, np.array([0]), np.array([0]), {"triangle": "01 12 20"})
    names = {name: (kind, tag) for kind, name, tag in arrays_of("mine", listing, True).names}
    assert names == {"upper": ("region", 1), "floor": ("boundary", 5), "top": ("boundary", 6)}


def test_the_released_tables_still_give_the_gradient():
    import firedrake as fd
    from firedrake_netform.fem.tabulated import Tabulated

    space = fd.FunctionSpace(fd.UnitSquareMesh(2, 3), "CG", 1)
    u = space.mesh().coordinates.dat.data_ro @ [3.0, 4.0]
    np.testing.assert_allclose(np.hypot(*Tabulated(space).slopes(u)), 5.0)
