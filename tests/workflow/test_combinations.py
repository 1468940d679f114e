"""Random combinations of features give the result of the plain path, or a refusal before any work.

The plain path is one rank, `cholesky` and no stop. NETFORM_COMBINATIONS=300 draws more of them.
"""

import json
import os
import signal
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import firedrake as fd
import numpy as np
import pytest

import firedrake_netform as nf
from firedrake_netform.solvers.iteration import Solver

#: Each kind of mesh, and the number of its cells.
MESHES = {
    "interval": (lambda **k: fd.UnitIntervalMesh(12, **k), 12),
    "triangle": (lambda **k: fd.UnitSquareMesh(4, 4, **k), 32),
    "quadrilateral": (lambda **k: fd.UnitSquareMesh(4, 4, quadrilateral=True, **k), 16),
    "tetrahedron": (lambda **k: fd.UnitCubeMesh(2, 2, 2, **k), 48),
    "hexahedron": (lambda **k: fd.UnitCubeMesh(3, 2, 2, hexahedral=True, **k), 12),
    "periodic": (lambda **k: fd.PeriodicUnitSquareMesh(4, 4, **k), 32),
    "sphere": (lambda **k: fd.UnitIcosahedralSphereMesh(0, **k), 20),
}
CHOICES = {
    "mesh": list(MESHES),
    "is_bent": [False, False, True],
    "model": ["p-Laplace", "p-Laplace", "network", "tensor"],
    "p": [1.5, 3, 40],
    "gamma": [0.75, 1.5],
    "degree": [1, 1, 2],
    "terms": ["", "", "reaction", "robin", "coefficient", "points"],
    "diffusion": [0.0, 0.1],
    "loads": [1, 1, 2],
    "adapt": [None, None, None, 80],
    "options": ["auto", "multigrid", "gamg", "paper", "direct"],
    "ranks": ["one", "one", "two", "two, one of them empty"],
    "stop": [None, 2],
}

LAWS = [
    "Carreau(2, 0.1, 3, 0.4)",
    "Bingham(1, 0.2)",
    "Power(4)",
    "Table([0.1, 0.3, 0.4], [0.1, 0.5, 5])",
    "Power(1.5)",
]
RULES = {
    "rule": lambda x: nf.rules.RonellenfitschKatifori(0.5, kappa=2 + x[0]),
    "cost": lambda x: nf.Cost(lambda c: (2 + x[0]) * fd.ln(1 + c)),
    "mobility": lambda x: nf.rules.Metabolic(0.75, 2 + x[0], 1e-3, lambda c: c),
}


def draw(seed):
    random = np.random.default_rng(seed)
    case = {name: values[random.integers(len(values))] for name, values in CHOICES.items()}
    if random.random() < 0.9:  # most of the draws leave out what would be refused
        if case["model"] == "p-Laplace":
            case |= {"loads": 1, "adapt": case["adapt"] if case["mesh"] == "triangle" else None}
        else:
            terms = "points" if case["terms"] == "points" else ""
            case |= {"degree": 1, "adapt": None, "terms": terms}
    if case["mesh"] == "periodic":  # Firedrake cannot build it with an empty rank
        case["ranks"] = case["ranks"].partition(",")[0]
    return case


def mesh_of(case):
    build, cells = MESHES[case["mesh"]]
    distribution = {}
    if "empty" in case["ranks"]:
        on_root = fd.COMM_WORLD.rank == 0
        distribution["partition"] = ([cells, 0], list(range(cells))) if on_root else (None, None)
    mesh = build(distribution_parameters=distribution)
    if case["is_bent"] and case["mesh"] != "periodic":
        points = mesh.coordinates.dat.data
        points += 0.05 * np.sin(3 * points + np.roll(points, points.ndim - 1, axis=-1) ** 2)
    return mesh


def further_methods(case, plain):
    """Those of a map of the gradient, and of an evolution with storage and data that change."""
    methods = {}

    def law(self, x):
        matrix = 2 * fd.Identity(len(x)) + fd.outer(x, x) / 4
        shift = [fd.sin(6.283185307179586 * x[len(x) - 1]) / 4] * len(x)
        return nf.laws.Shifted(nf.laws.Anisotropic(plain["law"](self, x), matrix), shift)

    def boundary(self, x, t):
        (key, _), *others = plain["boundary"](self, x).items()
        return {key: nf.Dirichlet(t / 10)} | dict(others)

    if case.get("is_mapped"):
        methods["law"] = law
    if "stored" in case:
        storage = nf.Storage(eval(case["stored"]))
        methods["source"] = lambda self, x, t: [plain["source"](self, x), nf.Reaction(t), storage]
        methods |= {"boundary": boundary, "flux_coefficient": lambda self, x, t: 1 + t}
    return methods


def problem_of(case):
    terms, is_closed = case["terms"], case["mesh"] in ("periodic", "sphere")
    point = [0.0, 0.6, 0.8] if case["mesh"] == "sphere" else [0.5] * 3

    def source(self, x):
        first = nf.PointSources({tuple(point[: len(x)]): 1.0}) if terms == "points" else 1.0
        extra = [nf.Reaction(2.0)] * (terms == "reaction")
        return (
            [first, *extra] if case["loads"] == 1 else nf.Loads([[first, *extra], [-0.5, *extra]])
        )

    def boundary(self, x):
        if is_closed:
            return {nf.At(*[0.5, 0.85, 0.0][: len(x)]): nf.Dirichlet(0.0)}
        return {1: nf.Dirichlet(0.0), 2: nf.Robin(3.0, 0.5) if terms == "robin" else nf.Flux(0.1)}

    methods = {"source": source, "boundary": boundary}
    if "law" in case:
        methods["law"] = lambda self, x: eval(case["law"], vars(nf.laws))
        methods["source"] = lambda self, x: [source(self, x), nf.Obstacle(upper=case["upper"])]
        return type("Drawn", (nf.FluxProblem,), methods | further_methods(case, methods))()
    if terms == "coefficient":
        methods["flux_coefficient"] = lambda self, x: 3.0
    if case["model"] == "p-Laplace":
        return type("Drawn", (nf.PLaplaceProblem,), methods)(p=case["p"])
    flow = {"diffusion": case["diffusion"], "t_end": 0.2}
    if case["model"] in RULES:
        methods["rule"] = lambda self, x: RULES[case["model"]](x)
        return type("Drawn", (nf.RuleProblem,), methods)(**flow)
    if case["model"] == "vector":
        return type("Drawn", (nf.VectorNetworkProblem,), methods)(r=0.1, **flow)
    base = nf.NetworkProblem if case["model"] == "network" else nf.TensorNetworkProblem
    return type("Drawn", (base,), methods)(gamma=case["gamma"], **flow)


def outcome(case, folder):
    """The energy or the largest c, and the range of u, or the text of a refusal."""
    step, steps = Solver.step, []

    def counted_step(solver):
        step(solver)
        steps.append(solver.finished)
        if len(steps) == case["stop"] and not solver.finished:
            os.kill(os.getpid(), signal.SIGINT)

    settings = {key: case[key] for key in ("degree", "adapt", "options")}
    out = Path(folder, "run") if case["stop"] else None
    result = None
    with patch.object(Solver, "step", counted_step), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "Applying str")  # as `rule_for` does, but only once
        if case.get("is_mapped"):  # whose gradients are larger
            warnings.filterwarnings("ignore", "The solution leaves the law's table")
        try:
            problem = problem_of(case)
            with suppress(KeyboardInterrupt):
                solve = nf.solve
                if "stored" in case:
                    solve = partial(nf.evolve, initial=0.0, times=0.2, dt=0.05)
                    del settings["adapt"]
                result = solve(problem, mesh=mesh_of(case), out=out, progress=False, **settings)
        except (nf.InputError, UserWarning) as refusal:
            assert not steps, refusal
            return str(refusal)
        summary = (result or nf.resume(out, problem=problem, progress=False)).summary
    assert summary["converged"]
    return [summary.get("energy", summary["c_max"]), summary["u_max"] - summary["u_min"]]


def with_law(seed):
    """A draw that has a flux law and an obstacle."""
    law = LAWS[seed % len(LAWS)]
    case = draw(seed) | {
        "model": "p-Laplace",
        "loads": 1,
        "law": law,
        "upper": [0.1, 0.3][seed % 2],
    }
    return case | {"adapt": case["adapt"] if case["mesh"] == "triangle" else None}


def with_terms(seed):
    """A draw whose law is mapped, or that evolves with storage, or both."""
    stored = {"stored": ["lambda u: u ** 0.5", "3.0"][seed // 3 % 2], "adapt": None}
    return with_law(seed) | {"is_mapped": seed % 3 != 1} | (stored if seed % 3 else {})


def with_rule(seed):
    """A draw that has a rule of its own, or the vector model."""
    model, case = [*RULES, "vector"][seed % 4], draw(seed)
    terms = "points" if case["terms"] == "points" else ""
    return case | {"model": model, "degree": 1, "adapt": None, "terms": terms}


COUNT = int(os.getenv("NETFORM_COMBINATIONS", "0"))
CHOSEN = {"mesh": "triangle", "is_bent": False, "terms": "robin", "degree": 1, "stop": 2}
CASES = [
    *map(draw, range(COUNT or 8)),
    *map(with_law, range(COUNT)),
    *map(with_rule, range(COUNT)),
    *map(with_terms, range(COUNT)),
    *(with_terms(seed) | {"ranks": "two", "stop": 2} for seed in range(6)),
    *(with_rule(seed) | {"ranks": "two", "stop": 2} for seed in range(4)),
    with_law(0) | CHOSEN | {"ranks": "two", "options": "multigrid", "adapt": 80},
    with_law(1) | CHOSEN | {"ranks": "two, one of them empty", "options": "auto", "adapt": None},
]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_combination_gives_the_plain_result(case, tmp_path, request):
    plain = outcome(case | {"options": "cholesky", "ranks": "one", "stop": None}, tmp_path)
    if case["ranks"] == "one":
        drawn = outcome(case, tmp_path)
    else:
        (tmp_path / "case.json").write_text(json.dumps(case))
        drawn = json.loads(request.getfixturevalue("two_ranks")(__file__, cwd=tmp_path))
    # The flow has its own tolerance, and cells of equal error may be refined in another order.
    tolerance = 0.05 if case["adapt"] else 1e-6 if case["model"] == "p-Laplace" else 1e-4
    assert drawn == (plain if isinstance(plain, str) else pytest.approx(plain, tolerance)), case


if __name__ == "<run_path>":  # on two ranks
    found = outcome(json.loads(Path("case.json").read_text()), ".")
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(found))
