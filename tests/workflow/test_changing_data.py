"""A result and a run's folder belong to the data that they were made with, at all times."""

import math
import runpy

import firedrake as fd
import pytest

import firedrake_netform as nf


def rod(base=nf.PLaplaceProblem, **methods):
    defaults = {"p": 2.0} if base is nf.PLaplaceProblem else {"t_end": 1.0}
    return type(
        "Rod", (base,), {"mesh": lambda _, level: fd.UnitIntervalMesh(16)} | defaults | methods
    )()


def held(self, x):
    return {"on_boundary": nf.Dirichlet(0.0)}


def in_time(strength, **methods):
    return rod(source=lambda self, x, t: strength(t), **methods)


@pytest.mark.parametrize("base", [nf.PLaplaceProblem, nf.NetworkProblem])
def test_a_constant_that_is_assigned_after_the_solve(base):
    strength = fd.Constant(1.0)
    problem = rod(base, source=lambda self, x: strength, boundary=held)
    early, late = nf.solve(problem), nf.solve(problem)
    assert early.inflow("on_boundary") == pytest.approx(-1)
    strength.assign(5.0)
    assert early.inflow(1) == pytest.approx(-0.5)
    for ask in (lambda: late.inflow(1), lambda: late.flux, lambda: nf.forms(late)):
        with pytest.raises(nf.InputError, match="data have changed"):
            ask()


def test_a_boundary_flux_keeps_its_value():
    flux = fd.Constant(2.0)
    result = nf.solve(rod(boundary=lambda self, x: {1: nf.Dirichlet(0.0), 2: nf.Flux(flux)}))
    assert result.inflow(1) == pytest.approx(-2)
    flux.assign(7.0)
    assert result.inflow(2) == pytest.approx(2)


def test_a_stored_run_with_an_edited_problem(tmp_path):
    nf.solve(rod(source=lambda self, x: 1.0, boundary=held), out=tmp_path)
    with pytest.raises(nf.InputError, match="not those that the checkpoint was made with"):
        nf.load(tmp_path, problem=rod(source=lambda self, x: 5.0, boundary=held)).inflow(1)


def test_runs_that_agree_at_the_start_only_are_different(tmp_path):
    mass = nf.evolve(in_time(fd.sin), 0.0, [1.0], out=tmp_path).summary["mass"]
    nf.evolve(in_time(fd.sin), 0.0, [1.0], out=tmp_path)
    for other in (lambda t: 7 * fd.sin(t), lambda t: fd.sin(t) * (1 + (0.6 < t < 0.7))):
        with pytest.raises(nf.InputError, match="other source at t"):
            nf.evolve(in_time(other), 0.0, [1.0], out=tmp_path)
        with pytest.raises(nf.InputError, match="source differs at t"):
            nf.resume(tmp_path, t_end=2.0, problem=in_time(other))
    assert nf.load(tmp_path).summary["mass"] == mass


def test_a_class_with_its_own_t_end_resumes_to_it(tmp_path):
    class Ramp(nf.PLaplaceProblem):
        t_end: float = 1.0

        def source(self, x, t):
            return t / self.t_end

    nf.evolve(Ramp(p=2), 0.0, [0.5], mesh=fd.UnitIntervalMesh(8), out=tmp_path)
    summary = nf.resume(tmp_path, t_end=1.0, problem=Ramp(p=2)).summary
    assert (summary["t"], summary["mass"]) == pytest.approx((1, 0.5), rel=1e-3)


def test_a_reaction_for_a_while_counts():
    decaying = in_time(lambda t: [0.0, nf.Reaction(10 if 0.4 < t < 0.6 else 0)])
    assert nf.evolve(decaying, 1.0, [1.0]).summary["mass"] == pytest.approx(math.exp(-2), rel=0.01)


@pytest.mark.parametrize("use", ["Dirichlet", "flux_coefficient", "exponent", "Flux"])
def test_a_constant_that_the_source_ramps_counts_or_is_refused(use):
    level = fd.Constant(2.0)

    def ramp(t):
        level.assign(2 + float(t))
        return 0.0

    methods = {use: lambda self, x: level}
    if use.istitle():
        methods = {"boundary": lambda self, x: {1: getattr(nf, use)(level)}}
    if use == "Flux":
        result = nf.evolve(in_time(ramp, **methods), 0.0, [1.0])
        assert result.summary["mass"] == pytest.approx(2.5, rel=1e-3)
    else:
        with pytest.raises(nf.InputError, match="has changed at t"):
            nf.evolve(in_time(ramp, **methods), 0.0, [1.0])


def test_a_test_on_t_is_a_number_and_so_is_a_time_in_quotes():
    pulse = nf.evolve(in_time(lambda t: 1.0 * (t < 0.5)), 0.0, [0.5, 1.0])
    assert pulse.summary["mass"] == pytest.approx(0.5, rel=1e-2)
    assert nf.evolve(rod(source=lambda self, x: 1.0), 0.0, "10").summary["t"] == 10


def test_a_flow_does_not_step_over_a_storm():
    stormy = rod(
        nf.NetworkProblem,
        source=lambda self, x, t: 10.0 if 170 < t < 198 else 1.0,
        boundary=lambda self, x: {1: nf.Dirichlet(0.0)},
    ).replace(gamma=1.5, nu=0.1, t_end=200)
    told = nf.solve(stormy, times=[170]).summary["c_max"]
    assert nf.solve(stormy).summary["c_max"] == pytest.approx(told, rel=1e-2)


def test_an_eigenvalue_ignores_a_source_in_time():
    eigenvalue = nf.eigenvalue(in_time(lambda t: t, boundary=held)).summary["eigenvalue"]
    assert eigenvalue == pytest.approx(math.pi**2, rel=0.01)


def test_a_solve_says_that_it_is_not_on_pyadjoints_tape():
    import pyadjoint

    with pyadjoint.set_working_tape(), pytest.warns(UserWarning, match="not on its tape"):
        pyadjoint.continue_annotation()
        try:
            nf.solve(rod(nf.NetworkProblem, source=lambda self, x: 1.0, boundary=held))
        finally:
            pyadjoint.pause_annotation()


@pytest.mark.slow
def test_on_two_ranks_and_resumed_on_one(two_ranks, write, tmp_path):
    script = write(
        "wave.py",
        """
        import firedrake as fd
        import firedrake_netform as nf

        class Wave(nf.PLaplaceProblem):
            amplitude = 1.0

            def source(self, x, t):
                return self.amplitude * fd.sin(t) * x[0]

        if fd.COMM_WORLD.size > 1:
            for Wave.amplitude in (1.0, 3.0):
                try:
                    nf.evolve(Wave(p=2), 0.0, [1.0], mesh=fd.UnitIntervalMesh(16), out="run")
                except nf.InputError as error:
                    print(error)
        """,
    )
    assert two_ranks(script, cwd=tmp_path).count("other source at t") == 2
    wave = runpy.run_path(script)["Wave"](p=2)
    mass = nf.resume(tmp_path / "run", t_end=2.0, problem=wave).summary["mass"]
    assert mass == pytest.approx((1 - math.cos(2)) / 2, rel=1e-3)
