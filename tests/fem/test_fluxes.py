import numpy as np
import pytest
from flux_problems import integral, nodal, solve, square, values

import firedrake_netform as nf
from firedrake_netform import laws


def test_a_uniform_flux_is_exact_on_each_side_of_one_condition():
    result = solve(laws.Power(3), 0.0, nodal(square(), lambda x, y: 3 * x + 4 * y + 1e3))
    np.testing.assert_allclose(values(result.flux), [[15.0, 20.0]] * 512, rtol=1e-7)
    assert [result.inflow(side) for side in (1, 2, 3, 4)] == pytest.approx([-15, 15, -20, 20])
    assert result.inflow((2, 4)) == pytest.approx(35)


@pytest.mark.parametrize("law", [laws.Power(1.1), laws.Power(50), laws.Bingham(1, 0.4)])
def test_the_inflows_of_all_kinds_of_condition_balance_the_sources(law):
    conditions = {
        1: nf.Dirichlet(0.0),
        2: nf.Flux(0.25),
        3: nf.Robin(2.0, 0.1),
        nf.At(0.5, 0.5): nf.Dirichlet(0.05),
        nf.At(0, 1): nf.Dirichlet(0.0),
    }
    result = solve(law, [2.0, nf.Reaction(0.5)], conditions)
    inflows = [result.inflow(key) for key in conditions]
    assert sum(inflows) + 2 == pytest.approx(0.5 * integral(result.u), abs=1e-7)
    assert inflows[1] == pytest.approx(0.25) and result.inflow(4) == 0
    assert result.inflow("on_boundary") == pytest.approx(sum(inflows[:3]))
    with pytest.raises(nf.InputError, match="No condition holds"):
        result.inflow(nf.At(0.25, 0.25))


def test_data_that_changed_after_the_solve_are_noticed():
    result = solve(laws.Power(3), source := nodal(square(), lambda x, y: x))
    source.assign(result.u)
    with pytest.raises(nf.InputError, match="changed since"):
        result.inflow(1)


@pytest.mark.parametrize("kind", [nf.NetworkProblem, nf.TensorNetworkProblem])
def test_a_network_under_several_loads_has_their_mean_flux(kind):
    class Strip(kind):
        def source(self, x):
            return nf.Loads([1.0, 4.0], weights=[2, 1])

        def boundary(self, x):
            return {1: nf.Dirichlet(7.0)}

    result = nf.solve(Strip(t_end=0.1), mesh=square(4))
    assert result.inflow(1) == pytest.approx(-2, rel=1e-9)
    assert values(result.flux)[:, 0].mean() == pytest.approx(1, rel=1e-9)
