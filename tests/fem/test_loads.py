"""Several loads on a mesh, and all the models together."""

import firedrake as fd
import numpy as np
import pytest
from PIL import Image

import firedrake_netform as nf
from firedrake_netform.workflow import catalog


class Rod(nf.NetworkProblem):
    """Fluxes of 1 and 3 run from the left to an end that is held at 5."""

    gamma: float = 2.0
    nu: float = 1.0
    r: float = 0.0
    eps: float = 0.0

    def mesh(self, level):
        return fd.UnitIntervalMesh(4)

    def source(self, x):
        return nf.Loads([nf.PointSources({0.0: 1}), nf.PointSources({0.0: 3})], weights=[3, 1])

    def boundary(self, x):
        return {2: nf.Dirichlet(5.0)}


def test_c_follows_the_weighted_mean_of_the_squared_fluxes():
    result, c = nf.solve(Rod(), method="steady"), (3 / 4 + 9 / 4) ** (1 / 3)
    np.testing.assert_allclose(result.c.dat.data_ro, c, rtol=1e-6)
    peaks = [u.dat.data_ro.max() for u in (*result.pressures, result.u)]
    np.testing.assert_allclose(peaks, 5 + np.array([1, 3, 1.5]) / c, rtol=1e-6)
    assert result.summary["energy"] == pytest.approx(2 * 5 * 1.5 + 3 / c + c**2 / 2)


class Reversing(nf.Network):
    def source(self, x):
        return nf.Loads([source := super().source(x), -source], weights=[2, 1])


@pytest.mark.parametrize("options", ["multigrid", "gamg", "cholesky"])
def test_a_load_and_its_reverse_act_as_one(options):
    one, two = (
        nf.solve(case(n=12, t_end=25), options=options, tolerance=3e-3).summary
        for case in (nf.Network, Reversing)
    )
    assert two["energy"] == pytest.approx(one["energy"], rel=1e-5)
    assert two["u_max"] == pytest.approx(one["u_max"] / 3, rel=1e-3)
    assert two["linear_solves"] <= 1.2 * one["linear_solves"]


def test_bad_loads_are_named():
    for weights, cause in (([1], "2 loads, but 1 weights"), ([1, -1], "not negative")):
        with pytest.raises(nf.InputError, match=cause):
            nf.Loads([1.0, 2.0], weights)
    for base, cause in ((nf.Network, "in load 2 of 2"), (nf.Torsion, "Only a NetworkProblem")):
        case = type("Case", (base,), {"source": lambda self, x: nf.Loads([0.0, 1.0])})
        with pytest.raises(nf.InputError, match=cause):
            nf.solve(case(n=4))


EVERYTHING = """
    import firedrake_netform as nf

    class Everything(nf.TensorNetwork):
        cell: str = "triangle"
        n: int = 6
        diffusion: float = 0.02

        def source(self, x):
            return nf.Loads([x[0] - 0.5, x[1] - 0.5], weights=[2, 1])
"""


@pytest.mark.slow
def test_all_models_together_resume_on_two_ranks_with_their_movie(netform, write, two_ranks):
    case = write("case.py", EVERYTHING)
    netform("run", case, "--set", "t_end=1", "--movie", "--out", "out")
    two_ranks("resume", "out", "--set", "t_end=2")
    resumed = nf.load("out")
    for options in ("direct", "paper"):
        whole = nf.solve(catalog.find(str(case))(t_end=2), options=options, times=[1])
        assert resumed.summary["energy"] == pytest.approx(whole.summary["energy"], rel=1e-6)
    for stored, field in zip(
        [resumed.c, *resumed.pressures], [whole.c, *whole.pressures], strict=True
    ):
        np.testing.assert_allclose(
            *(np.sort(f.dat.data_ro, None) for f in (stored, field)), atol=1e-5
        )
    with Image.open("out/growth.gif") as movie:
        assert movie.n_frames == resumed.summary["steps"] + 1


class Noisy(Rod):
    """A flux of 1 enters at the left, and leaves through even sinks that fluctuate."""

    sign: float = 1.0

    def mesh(self, level):
        return fd.UnitIntervalMesh(40)

    def source(self, x):
        inflow = [nf.PointSources({0.0: 1})] * (self.sign > 0)
        return [-self.sign, *inflow, nf.Fluctuating(2.0, seed=3, length=0.2, samples=60)]

    def boundary(self, x):
        return {} if self.sign > 0 else {1: nf.Dirichlet(0.0)}


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_fluctuating_sinks_add_the_variance_of_all_that_lies_downstream(sign):
    result = nf.solve(Noisy(sign=sign), method="steady")
    x = (np.arange(40) + 0.5) / 40
    covariance = 4 * np.exp(-((x[:, None] - x) ** 2) / 0.08) / 40**2
    downstream = np.triu(np.ones((40, 40))) - np.eye(40) / 2
    expected = (1 - x) ** 2 + np.diag(downstream @ covariance @ downstream.T)
    np.testing.assert_allclose(result.c.dat.data_ro**3, expected, rtol=0.05, atol=1e-3)
    assert len(result.pressures) == 61


@pytest.mark.slow
def test_fluctuation_on_two_ranks_resumed_and_in_ufl(two_ranks, write, tmp_path):
    case = write(
        "case.py",
        """
        import firedrake_netform as nf

        class Case(nf.Network):
            length: float = 0.3

            def source(self, x):
                return [super().source(x), nf.Fluctuating(1.0, length=self.length, samples=2)]
        """,
    )
    two_ranks("run", case, "--set", "n=6", "--set", "t_end=1", "--out", tmp_path / "two")
    problem = catalog.find(str(case))(n=6, t_end=2)
    energy = nf.resume(tmp_path / "two", 2.0).summary["energy"]
    assert (result := nf.solve(problem)).summary["energy"] == pytest.approx(energy, rel=1e-4)
    assert fd.assemble(nf.forms(result).energy) == pytest.approx(result.summary["energy"])
    with pytest.raises(nf.InputError, match="needs the `length`"):
        nf.solve(problem.replace(length=0.0))
