"""Private: the import paths of earlier releases.

They must work for good: users' programs have them, and so do the files and the options strings
that checkpoints hold.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = __name__.rpartition(".")[0]
#: Each old module, and the modules that have its contents now.
MOVED = {
    "adapt": "workflow.adapt",
    "backward_euler": "fem.backward_euler",
    "block_system": "fem.block_system",
    "catalog": "workflow.catalog",
    "checkpoint": "output.checkpoint",
    "cli": "cli.commands",
    "condensation": "fem.condensation",
    "conditions": "model.conditions",
    "console": "cli.console output.terminal",
    "controller": "solvers.step_size",
    "discretisation": "fem.discretisation",
    "estimator": "fem.estimator",
    "fields": "fem.values model.values",
    "files": "output.atomic",
    "flow": "solvers.flow solvers.schemes",
    "folder": "workflow.folder",
    "forcing": "fem.forcing",
    "gmsh": "mesh.read",
    "graph.command": "cli.graph_files graph.picture",
    "graph.descent": "solvers.descent",
    "graph.limit": "paper.graph_limit",
    "graph.triangulation": "paper.triangulation",
    "identity": "workflow.identity",
    "law": "model.law",
    "levels": "workflow.levels",
    "linear": "fem.linear",
    "medium": "solvers.medium",
    "memory": "mesh.memory",
    "meshes": "mesh.build mesh.refine",
    "norms": "fem.norms",
    "paper.fields": "paper.snapshots",
    "parameters": "model.parameters",
    "pictures": "output.pictures",
    "pieces": "fem.pieces",
    "plots": "output.curves",
    "presets": "fem.presets",
    "problem": "model.problem",
    "progress": "output.progress",
    "run": "workflow.run",
    "series": "output.paraview",
    "solver": "solvers.iteration",
    "solving": "workflow.solve",
    "stack": "cli.installer cli.system cli.environment",
    "steady": "solvers.steady solvers.above_two solvers.below_two solvers.trial solvers.verdict",
    "studies": "workflow.studies",
    "study_files": "output.study_files output.earlier output.columns",
    "style": "output.style",
    "tables": "output.tables output.latex_text",
    "tags": "mesh.tags",
    "transfer": "fem.transfer",
    "units": "solvers.units",
}


class Scattered(ModuleType):
    """A module that has been split. Setting a name in it sets it where that now lives."""

    def __init__(self, name: str, homes: list[ModuleType]) -> None:
        super().__init__(name)
        for home in reversed(homes):
            vars(self).update(item for item in vars(home).items() if not item[0].startswith("__"))
        vars(self)["_homes"] = homes

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value
        for home in self._homes:
            if name in vars(home) and not name.startswith("__"):
                setattr(home, name, value)


def module(old: str) -> ModuleType:
    """What stands for an old module today."""
    homes = [import_module(f"{PACKAGE}.{new}") for new in MOVED[old].split()]
    return homes[0] if len(homes) == 1 else Scattered(f"{PACKAGE}.{old}", homes)


class Importer:
    """Python asks this last, once it has found no file for a path."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        known = package == PACKAGE and old in MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = module(placeholder.__name__.partition(".")[2])
