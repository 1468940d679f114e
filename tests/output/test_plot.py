import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
import pytest

import firedrake_netform as nf


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return nf.solve(nf.TC1(n=4))


def test_the_figure_shows_the_results_own_values(result, tmp_path):
    figure = result.plot()
    assert plt.gcf() is figure
    for axes, field in zip(figure.axes, (result.u, result.c), strict=True):
        shown, values = axes.collections[0].get_array(), field.dat.data_ro
        assert set(shown) >= set(values) and np.ptp(shown) == np.ptp(values)
    figure.savefig(tmp_path / "figure.pdf")
    history = result.plot("history")
    assert [axes.get_ylabel() for axes in history.axes][1:] == ["duality gap", "change of $u$"]
    np.testing.assert_array_equal(history.axes[0].lines[0].get_ydata(), result.history["energy"])


def test_it_draws_on_the_axes_given(result):
    figure, grid = plt.subplots(2, 3)
    assert result.plot(ax=grid[0, 0]) is result.plot("c", grid[0, 1]) is figure
    result.plot("history", ax=grid[0, 2])
    result.plot(["pressure", "gap", "mismatch"], ax=grid[1])
    assert [axes.get_title() or axes.get_ylabel() for axes in grid.flat][:5] == [
        "solution $u$", "coefficient $c$", "energy $E$", "solution $u$", "duality gap",
    ]  # fmt: skip
    assert plt.get_fignums() == [figure.number]


def test_bad_input_opens_no_figure(result):
    with pytest.raises(nf.InputError, match="Did you mean 'history'"):
        result.plot("histroy")
    with pytest.raises(nf.InputError, match="ax takes Matplotlib axes"):
        result.plot(ax="left")
    assert not plt.get_fignums()
    with pytest.raises(nf.InputError, match="takes 2 axes, not 1"):
        result.plot(["u", "c"], plt.gca())


def test_a_line_a_solid_and_a_surface():
    line = nf.solve(nf.Torsion(p=2), mesh=fd.UnitIntervalMesh(8)).plot("u").axes[0].lines[0]
    x = line.get_xdata()
    np.testing.assert_allclose(line.get_ydata(), x * (1 - x) / 2, atol=1e-12)
    assert (np.diff(x) >= 0).all()
    solid = nf.solve(nf.Torsion(), mesh=fd.UnitCubeMesh(2, 2, 2))
    assert "at $z = 0.5$" in solid.plot("c").axes[0].get_title()
    sphere = fd.UnitIcosahedralSphereMesh(1)
    u, c = (fd.Function(fd.FunctionSpace(sphere, *space)) for space in (("CG", 1), ("DG", 0)))
    surface = nf.Result(u, c, solid.history, {})
    assert [axes.name for axes in surface.plot(["u", "energy"]).axes[:2]] == ["3d", "rectilinear"]
    with pytest.raises(nf.InputError, match="projection='3d'"):
        surface.plot("u", plt.subplots()[1])


def test_a_notebook_gets_a_table_that_tells_the_truth(result):
    html = result._repr_html_()
    assert f"<th>energy</th><td>{result.summary['energy']:.6g}</td>" in html
    assert "not converged" not in html and html.count("<tr>") < 14
    failed = result.summary | {"case": "<b>", "converged": False}
    assert "&lt;b&gt;: not converged" in nf.Result(*[None] * 3, failed)._repr_html_()


def test_a_symmetric_u_is_drawn_symmetric():
    figure, axes = plt.subplots(figsize=(2, 2))
    nf.solve(nf.Torsion(n=2)).plot("u", axes)
    figure.canvas.draw()
    image = np.asarray(figure.canvas.buffer_rgba(), dtype=int)[::-1]
    places = axes.transData.transform([(0.25, 0.25), (0.75, 0.25)]).astype(int)
    left, right = (image[y, x] for x, y in places)
    assert np.abs(left - right).max() < 8
