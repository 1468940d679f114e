"""What a class defines for the solver is read, refused, or named in a warning."""

import warnings

import firedrake as fd
import numpy as np
import pytest

import firedrake_netform as nf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def made(base, **members):
    return type("Mine", (base,), {"mesh": lambda self, level: fd.UnitIntervalMesh(8)} | members)()


@pytest.mark.parametrize(
    ("base", "name", "value"),
    [
        (nf.NetworkProblem, "cost", lambda self, c: c),
        (nf.NetworkProblem, "rule", lambda self, x: 1),
        (nf.NetworkProblem, "metabolic_cost", lambda self, c: c),
        (nf.NetworkProblem, "law", lambda self, x: nf.laws.Power(3)),
        (nf.NetworkProblem, "noise", nf.Fluctuating(1.0)),
        (nf.PLaplaceProblem, "capacity", 3.6e6),
        (nf.PLaplaceProblem, "rock_permeability", lambda self, x: 2),
        (nf.PLaplaceProblem, "k", lambda self, x: 2),
        (nf.PLaplaceProblem, "walls", nf.Dirichlet(0.0)),
    ],
)
def test_what_nothing_uses_gets_a_warning(base, name, value):
    with pytest.warns(UserWarning, match=f"`{name}` is ignored"):
        made(base, **{name: value})


def test_what_the_class_uses_itself_gets_none():
    made(
        nf.PLaplaceProblem,
        capacity=2.0,
        source=lambda self, x: self.capacity,
        flow_rate=lambda self, result: result.u,
        _cost=lambda self, c: c,
    )


@pytest.mark.parametrize("name", ["gamma", "eps", "t_end"])
def test_a_number_cannot_be_a_method(name):
    with pytest.raises(nf.InputError, match=f"{name} must be a number, not a method"):
        made(nf.NetworkProblem, **{name: lambda self, x: 0.5})


@pytest.mark.parametrize(
    ("base", "name"), [(nf.PLaplaceProblem, "flux_coefficient"), (nf.NetworkProblem, "r")]
)
def test_a_coefficient_in_time_is_refused_and_a_default_time_is_named(base, name):
    with pytest.raises(nf.InputError, match=r"may depend on t|depends on time, so use nf.evolve"):
        nf.solve(made(base, **{name: lambda self, x, t: 1 + t}))
    frozen = made(base, **{name: lambda self, x, t=0: 1 + t})
    with pytest.warns(UserWarning, match=f"`{name}` is called without t"):
        nf.solve(frozen.replace(t_end=0)) if name == "r" else nf.evolve(frozen, 1.0, [1.0])


IRON = nf.laws.Table([1.0, 1.5, 2.0], [250, 2e3, 5e4])


def under_flux(flux, law=IRON):
    return made(
        nf.FluxProblem,
        law=lambda self, x: law,
        boundary=lambda self, x: {1: nf.Dirichlet(300.0), 2: nf.Flux(flux)},
    )


def test_a_solution_outside_its_table_says_so(tmp_path):
    with pytest.warns(UserWarning, match="leaves the law's table.* 2.82 times"):
        nf.solve(under_flux(4e5), out=tmp_path)
    assert "table" in nf.load(tmp_path).summary["warning"]
    with pytest.warns(UserWarning, match="lies below the law's table"):
        nf.solve(under_flux(10.0))
    for flux in (0.0, 250.0, 5e4):
        assert "warning" not in nf.solve(under_flux(flux)).summary


def test_a_table_counts_only_in_its_own_region():
    line = fd.UnitIntervalMesh(8)
    (x,), cells = fd.SpatialCoordinate(line), fd.FunctionSpace(line, "DG", 0)
    halves = [fd.Function(cells).interpolate(fd.conditional(t, 1, 0)) for t in (x < 0.5, x > 0.5)]
    mesh, law = fd.RelabeledMesh(line, halves, [7, 8]), {7: IRON, 8: nf.laws.Power(2)}
    nf.solve(under_flux(2e3, law), mesh=mesh)
    with pytest.warns(UserWarning, match="table"):
        nf.solve(under_flux(4e5, law), mesh=mesh)


def test_an_evolution_remembers_that_it_left_the_table(tmp_path):
    relaxing = made(nf.FluxProblem, law=lambda self, x: nf.laws.Table([0, 1], [0, 1]))
    with warnings.catch_warnings(action="ignore"):
        nf.evolve(relaxing, lambda x: 3 * x[0], [0.5], out=tmp_path)
    with pytest.warns(UserWarning, match="leaves the law's table"):
        nf.resume(tmp_path, t_end=1.0, problem=relaxing)


def test_a_table_takes_numbers_lists_and_masks():
    table = nf.laws.Table(np.ma.array([1, 2, 3], mask=[0, 0, 1]), [1, 3, -999])
    assert table.mu(2) == table.mu([2.0])[0] == table.mu(np.float32(2)) == 1.5
    assert table.gradients.tolist() == [0, 1, 2]
