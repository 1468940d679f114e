"""Today's code beside release 0.2.0, which is taken from the repository's history."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_netform.paper import vein_study
from firedrake_netform.solvers.transient.flow import TOLERANCE

from .timing import Row

RELEASE, ROOT = "ab0f945", Path(__file__).parent.parent
#: A network that is small enough to solve at many tolerances.
SMALL = vein_study.CASE | {"n": 48, "diffusion": 6e-3, "t_end": 60.0}
LADDER = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 7e-6, 3e-6, 1e-6)
KEYS = ("cells", "preset", "linear_solves", "krylov_iterations", "steps", "failed_steps", "energy")


class Race:
    """Each solve has a process of its own."""

    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        self.folder, self.environment = folder, environment
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        (folder / "problems").rename(folder / "firedrake_netform/problems")

    def run(self, method: str, problem: str, parameters: dict, **keywords: Any) -> Row:
        """`method` is "release" for that release's default, or else one of today's."""
        file, is_old = self.folder / "c.npy", method == "release"
        keywords |= {} if is_old else {"method": method}
        job = {
            "problem": problem,
            "parameters": parameters,
            "keywords": keywords,
            "file": str(file),
        }
        command = [sys.executable, "-P", str(ROOT / "benchmarks/timed_solve.py"), json.dumps(job)]
        environment = self.environment | {"PYTHONPATH": str(self.folder if is_old else ROOT)}
        summary = json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
        row = {key: summary[key] for key in (*KEYS, "seconds")} | {"c": np.load(file)}
        return row | keywords | {"method": method, "outcome": "ok", "p": parameters.get("p")}

    def flows(self, name: str, problem: str, parameters: dict, tolerance: float) -> Any:
        """A function from a method and a tolerance to a row, with its error against a fine run."""
        reference = self.run("flow", problem, parameters, tolerance=tolerance)["c"]

        def judged(method: str, tolerance: float) -> Row:
            row = self.run(method, problem, parameters, tolerance=tolerance)
            error = np.linalg.norm(row.pop("c") - reference) / np.linalg.norm(reference)
            return row | {"case": name, "error_final": error}

        return judged


def time_steps(quick: bool, environment: dict[str, str]) -> Iterator[Row]:
    """The error in c against the time taken, for both schemes and for the release."""
    with tempfile.TemporaryDirectory() as folder:
        parameters = SMALL | {"n": 8, "t_end": 2.0} if quick else SMALL
        flow = Race(Path(folder), environment).flows("48 x 48", "Network", parameters, 1e-8)
        for method in ("flow", "euler"):
            yield from (flow(method, tolerance) for tolerance in LADDER[: 5 if quick else None])
        for tolerance in LADDER[LADDER.index(TOLERANCE) :]:
            yield (row := flow("release", tolerance))
            if row["error_final"] <= 0.01:
                break


def release(quick: bool, environment: dict[str, str]) -> Iterator[Row]:
    """Networks with no larger error than the release has, and steady solves."""
    veins = vein_study.CASE | {"n": 128, "diffusion": vein_study.DIFFUSION}
    networks: list[tuple[str, str, dict, float]] = [
        ("Leaf", "Leaf", {}, TOLERANCE),
        ("Veins", "Network", veins, vein_study.TOLERANCE),
    ]
    steady: list[tuple[str, dict]] = [
        ("Torsion", {"n": 256, "cell": "triangle", "p": p}) for p in (3, 20, 100)
    ]
    steady += [("TC6", {"n": 232, "p": 1000})]
    with tempfile.TemporaryDirectory() as folder:
        race = Race(Path(folder), environment)
        for name, problem, parameters, its_tolerance in networks[quick:]:
            parameters = parameters | {"n": 8, "t_end": 2.0} if quick else parameters
            flow = race.flows(name, problem, parameters, 1e-6)
            yield (theirs := flow("release", its_tolerance))
            rows = (flow("flow", tolerance) for tolerance in LADDER)
            yield next(row for row in rows if row["error_final"] <= theirs["error_final"])
        for problem, parameters in steady[: 1 if quick else None]:
            for method in ("release", "steady"):
                row = race.run(method, problem, parameters | {"n": 8} if quick else parameters)
                yield {key: value for key, value in row.items() if key != "c"} | {"case": problem}
