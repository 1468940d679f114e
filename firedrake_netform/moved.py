"""Private: the import paths of earlier releases.

They must work for good: users' programs have them, and so do the files and the options strings
that checkpoints hold.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType
from typing import Any

PACKAGE = __name__.rpartition(".")[0]
#: The modules that have kept their names, by their old folder and their next one.
RELOCATED = {
    ("", "fem"): "backward_euler block_system condensation discretisation estimator forcing linear "
    "norms pieces presets transfer",
    ("", "mesh"): "memory tags",
    ("", "model"): "conditions law parameters",
    ("", "output"): "checkpoint pictures progress style",
    ("", "solvers"): "medium units",
    ("", "workflow"): "adapt catalog folder identity levels run studies",
    ("cli", "cli.installing"): "apt bootstrap conda environment installer stages startup system",
    ("fem", "fem.analysis"): "estimator norms resolution transfer",
    ("fem", "fem.assembly"): "block_system",
    ("fem", "fem.data"): "boundary values",
    ("fem", "fem.linalg"): "block_matrix cell_block",
    ("graph", "graph.tables"): "columns files from_networkx graphml inputs spreadsheet workbook",
    ("graph", "paper"): "triangulation",
    ("graph", "solvers"): "descent",
    ("mesh", "mesh.formats"): "gmsh gmsh_stream",
    ("mesh", "mesh.importing"): "checks conform groups periodic",
    ("mesh.formats", "mesh.formats.syntax"): "abaqus_cards abaqus_sets cell_arrays gmsh_stream "
    "xdmf_document",
    ("solvers.stationary", "solvers.stationary.rules"): "degenerate general singular",
    ("model", "model.laws"): "tensor",
    ("output", "output.figures"): "curves movie panels pictures raster style",
    ("output", "output.tabular"): "columns existing_files export latex_layout latex_text "
    "study_files tables",
    ("solvers", "solvers.stationary"): "descent peeling scale steady transport units",
    ("solvers", "solvers.transient"): "flow schemes step_size",
}
#: Each old module, and the modules that had its contents next. Those may have moved in turn.
MOVED = {
    f"{old}.{name}".lstrip("."): f"{new}.{name}"
    for (old, new), names in RELOCATED.items()
    for name in names.split()
} | {
    "cli": "cli.commands",
    "console": "cli.console output.terminal",
    "controller": "solvers.step_size",
    "fem.absorption": "fem.terms.reaction",
    "fem.backward_euler": "fem.implicit_step",
    "fem.discretisation": "fem.medium",
    "graph.kirchhoff": "graph.medium",
    "solvers.medium": "solvers.protocols",
    "fem.cellwise": "fem.assembly.halo",
    "fem.complement": "fem.linalg.schur fem.linalg.preconditioners",
    "fem.condensation": "fem.linalg.condensation fem.linalg.choice",
    "fem.diffusion": "fem.terms.diffusion mesh.reference",
    "fem.forcing": "fem.data.sources fem.released model.model",
    "fem.linear": "fem.linalg.solver fem.linalg.failures",
    "fem.lower_degree": "fem.linalg.preconditioners",
    "fem.pattern": "fem.assembly.sparsity",
    "fem.pieces": "fem.data.components",
    "fem.places": "fem.data.subdomains",
    "fem.points": "fem.data.point_sources",
    "fem.presets": "fem.linalg.presets fem.linalg.choice",
    "fem.products": "fem.assembly.assembler fem.released",
    "fem.tabulated": "fem.assembly.assembler",
    "fields": "fem.values model.values",
    "files": "output.atomic",
    "flow": "solvers.flow solvers.schemes",
    "gmsh": "mesh.read",
    "graph.command": "cli.graph_files graph.picture",
    "graph.limit": "paper.graph_limit",
    "mesh.formats.through_meshio": "mesh.read mesh.formats.cell_arrays",
    "mesh.listing": "mesh.formats.raw mesh.released",
    "meshes": "mesh.build mesh.refine",
    "model.law": "model.laws model.laws.cost model.laws.metabolic model.laws.power",
    "output.earlier": "output.existing_files output.ownership",
    "paper.fields": "paper.snapshots",
    "plots": "output.curves",
    "problem": "model.problem model.spelling",
    "series": "output.paraview",
    "solver": "solvers.iteration",
    "solvers.above_two": "solvers.stationary.degenerate",
    "solvers.band": "solvers.stationary.active_set",
    "solvers.below_two": "solvers.stationary.singular model.laws",
    "solvers.cells": "solvers.cell_gradients",
    "solvers.placement": "solvers.optimality",
    "solvers.sources": "solvers.nodal",
    "solvers.trial": "solvers.stationary.iterate",
    "solvers.verdict": "solvers.stationary.stopping",
    "solving": "workflow.solve",
    "stack": "cli.installer cli.system cli.environment",
    "steady": "solvers.steady solvers.above_two solvers.below_two solvers.trial solvers.verdict",
    "study_files": "output.study_files output.earlier output.columns",
    "tables": "output.tables output.latex_text",
}
#: The old names of functions, classes and constants, which their old modules still have.
RENAMED = {
    "ABSORBED_SHARE": "REACTION_SHARE",
    "AboveTwo": "DegenerateRule",
    "Absorption": "ReactionMatrix",
    "Band": "ActiveSet",
    "BelowTwo": "SingularRule",
    "DeferredMatrix": "ShellMatrix",
    "Discretisation": "MeshMedium",
    "Kirchhoff": "GraphMedium",
    "HIGHEST_EXPONENT": "SINGULAR_EXPONENT",
    "HeldNodes": "nodal_bc",
    "LIFT": "SCALE",
    "LowerDegree": "PMultigrid",
    "Pieces": "MeshComponents",
    "Place": "Subdomain",
    "Products": "Assembler",
    "Tabulated": "Assembler",
    "Trial": "Iterate",
    "Verdict": "StoppingTest",
    "misplaced": "suboptimal_nodes",
    "places_of": "subdomains_of",
    "read": "read_raw",
    "read_su2": "read_raw",
} | {f"{kind}Complement": "SchurComplement" for kind in ("", "Plain", "Tensor", "Coupled")}
#: The old names of methods, which their classes regain when an old module is imported.
RENAMED_METHODS = {
    "absorbed_work": "reaction_work",
    "against": "with_pressure",
    "among": "restricted_to",
    "blaming_options": "reporting_bad_options",
    "has_stood_still": "has_stagnated",
    "hats": "basis_norms",
    "holds_the_strongest": "holds_largest_forces",
    "is_placed": "is_optimal",
    "is_polished": "is_at_rounding_level",
    "is_resolved": "has_final_conductivity",
    "is_settled": "meets_tolerances",
    "is_wandering": "is_oscillating",
    "leaky": "with_floor",
    "require_hope": "require_steps_left",
    "slopes": "gradient",
    "source_density": "density",
}


class Scattered(ModuleType):
    """A module that has been split, or has new names. Setting a name sets it in its new home."""

    def __init__(self, name: str, homes: list[ModuleType]) -> None:
        super().__init__(name)
        names = vars(self)
        for home in reversed(homes):
            names.update(item for item in vars(home).items() if not item[0].startswith("__"))
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        names["_homes"] = homes

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value
        for home in self._homes:
            for new in {name, RENAMED.get(name, name)} & vars(home).keys():
                if not name.startswith("__"):
                    setattr(home, new, value)


def module(old: str) -> ModuleType:
    """What stands for an old module today."""
    homes = [import_module(f"{PACKAGE}.{new}") for new in MOVED[old].split()]
    members = (each for home in homes for each in vars(home).values())
    for cls in (c for c in members if isinstance(c, type) and c.__module__.startswith(PACKAGE)):
        for before, now in RENAMED_METHODS.items():
            if now in vars(cls) and not hasattr(cls, before):
                setattr(cls, before, vars(cls)[now])
    is_unchanged = len(homes) == 1 and vars(homes[0]).keys().isdisjoint(RENAMED.values())
    return homes[0] if is_unchanged else Scattered(f"{PACKAGE}.{old}", homes)


def old_modules_of(folder: str) -> Callable[[str], ModuleType]:
    """A folder's `__getattr__`, for programs that reach a module without importing it."""

    def attribute(name: str) -> ModuleType:
        if f"{folder}.{name}".partition(".")[2] not in MOVED:
            raise AttributeError(f"module {folder!r} has no attribute {name!r}")
        return import_module(f"{folder}.{name}")

    return attribute


def keep_members(cls: type, **paths: str) -> None:
    """Let a class answer to the old names of its members."""
    for old, path in paths.items():
        setter = None if "." in path else lambda self, value, path=path: setattr(self, path, value)
        setattr(cls, old, property(attrgetter(path), setter))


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
