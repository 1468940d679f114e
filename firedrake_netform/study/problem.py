"""A row of a sweep from a problem on a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from ..errors import InputError
from ..measures import Measure, measured
from ..model.problem import Problem
from ..workflow import completing, solve
from ..workflow.folder import CHECKPOINT
from ..workflow.levels import Levels, MeshSource
from ..workflow.run import Settings, default_method

#: These settings may be swept, unless the problem has a parameter of that name.
SETTINGS = ("degree", "tolerance")


def require_parameters(problem: Problem, swept: list[str], fixed: list[str]) -> None:
    for name in (
        name for name in [*swept, *fixed] if name not in {*problem.parameter_types(), *SETTINGS}
    ):
        problem.replace(**{name: None})  # raises the error that lists the parameters
    for name in (name for name in fixed if name not in SETTINGS):
        raise InputError(f"A sweep needs a list of values, as in sweep(problem, {name}=[5, 10]).")


@dataclass
class Case:
    problem: Problem
    settings: Settings
    mesh: MeshSource
    #: The swept values, as the problem has converted them.
    swept: dict[str, Any]

    @classmethod
    def of(cls, problem: Problem, swept: dict[str, Any], fixed: dict[str, Any]) -> Self:
        """`fixed` has the arguments of `solve`."""
        own = {name: value for name, value in swept.items() if name in problem.parameter_types()}
        arguments = fixed | {name: value for name, value in swept.items() if name not in own}
        problem, mesh = problem.replace(**own), arguments.pop("mesh")
        arguments["method"] = arguments["method"] or default_method(problem)
        settings = Settings(**arguments)
        settings.check(problem)
        return cls(problem, settings, mesh, swept | {name: getattr(problem, name) for name in own})

    @cached_property
    def levels(self) -> Levels:
        """This refuses a level that does not fit in memory."""
        return Levels(self.problem, self.mesh, self.settings.level, self.settings.degree)

    def row(
        self, measure: Measure | None, folder: Path | None, resumes: bool, progress: bool
    ) -> dict[str, Any]:
        """What follows the swept values."""
        if folder and resumes and (folder / CHECKPOINT).exists():
            result = solve.resume(folder, problem=self.problem, progress=progress)
        else:
            mesh = self.levels.mesh(self.settings.level)
            result = completing.run_on(self.levels, mesh, self.settings, folder, False, progress)
        return measured(measure, result, self.swept | result.summary) | result.summary
