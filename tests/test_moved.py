import importlib
import pickle
from contextlib import closing

import numpy as np
import pytest
from conftest import run_python

import firedrake_netform as nf
from firedrake_netform import moved
from firedrake_netform.model import conditions
from firedrake_netform.solvers.stationary import degenerate


@pytest.mark.parametrize("old", moved.MOVED)
def test_each_old_path_has_the_names_of_its_new_homes(old):
    module = importlib.import_module(f"firedrake_netform.{old}")
    for new in moved.MOVED[old].split():
        home = importlib.import_module(f"firedrake_netform.{new}")
        assert new in moved.MOVED or home.__spec__.name == f"firedrake_netform.{new}"
        for name, value in vars(home).items():
            if getattr(value, "__module__", None) == home.__name__:
                assert getattr(module, name) is value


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
    assert nf.steady.AboveTwo is nf.solvers.above_two.AboveTwo is degenerate.DegenerateRule
    assert nf.steady.Verdict.require_hope is nf.steady.StoppingTest.require_steps_left


def test_a_renamed_attribute_can_be_read_and_set_by_its_old_name():
    problem = nf.Torsion(n=2)
    with closing(nf.discretisation.Discretisation(problem, problem.mesh(0))) as medium:
        solver, medium.is_plain = nf.steady.Steady(medium), False
        assert solver.above is solver.degenerate and not medium.is_cellwise


def test_a_path_that_never_was_is_not_served():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("firedrake_netform.problme")
    assert not hasattr(nf.steady, "nothing")


def test_a_reader_written_against_the_listing_still_gives_a_mesh():
    from firedrake_netform.mesh.listing import Block, Listing

    from firedrake_netform.mesh.conform import arrays_of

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
