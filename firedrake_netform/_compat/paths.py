"""The import paths of earlier releases.

They must work for good: users' programs have them, and so do the files and the options strings
that checkpoints hold.
"""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from . import PACKAGE
from .members import with_old_names

#: The modules that have kept their names, by their old folder and their next one.
RELOCATED = {
    ("", "fem"): "backward_euler block_system condensation discretisation estimator forcing linear "
    "norms pieces presets transfer",
    ("", "mesh"): "memory tags",
    ("", "model"): "conditions law parameters",
    ("", "output"): "checkpoint pictures progress style",
    ("", "solvers"): "medium units",
    ("", "workflow"): "adapt catalog folder identity levels run studies",
    ("cli", "cli.installing"): "apt bootstrap conda environment stages startup system",
    ("fem", "fem.analysis"): "estimator norms resolution transfer",
    ("fem", "fem.data"): "boundary values",
    ("fem", "fem.linalg"): "block_matrix cell_block",
    ("graph", "graph.tables"): "columns files from_networkx graphml spreadsheet",
    ("graph", "graph.output"): "picture",
    ("workflow", "study"): "interruption",
    ("graph", "paper"): "triangulation",
    ("graph", "solvers"): "descent",
    ("mesh", "mesh.formats"): "gmsh gmsh_stream",
    ("mesh", "mesh.importing"): "checks conform groups periodic",
    ("mesh.formats", "mesh.formats.syntax"): "abaqus_cards abaqus_sets cell_arrays gmsh_stream "
    "xdmf_document",
    ("solvers.stationary", "solvers.stationary.rules"): "degenerate general singular",
    ("venation", "venation.tracing"): "from_pixels profiles skeleton",
    ("model", "model.laws"): "tensor",
    ("output", "output.figures"): "curves movie panels pictures raster style",
    ("output", "output.tabular"): "columns existing_files export latex_layout latex_text",
    ("solvers", "solvers.stationary"): "descent transport",
    ("solvers", "solvers.transient"): "step_size",
}
#: Each old module, and the modules that had its contents next. Those may have moved in turn.
MOVED = {
    f"{old}.{name}".lstrip("."): f"{new}.{name}"
    for (old, new), names in RELOCATED.items()
    for name in names.split()
} | {
    "cli.installer": "cli.installing.installer cli.installing.stages",
    "console": "cli.console output.terminal",
    "controller": "solvers.step_size",
    "fem.absorption": "_compat.fem fem.terms.reaction",
    "fem.backward_euler": "_compat.fem fem.implicit_step",
    "fem.block_system": "_compat.fem fem.assembly.block_system",
    "fem.discretisation": "_compat.fem fem.medium",
    "graph.inputs": "_compat.graph graph.tables.inputs graph.tables.from_networkx",
    "graph.kirchhoff": "_compat.graph graph.medium",
    "graph.workbook": "_compat.graph graph.tables.workbook",
    "solvers.flow": "_compat.solvers solvers.transient.flow",
    "solvers.medium": "_compat.media solvers.protocols solvers.poisson solvers.components",
    "solvers.nodal": "solvers.components",
    "solvers.peeling": "_compat.newton solvers.stationary.peeling",
    "solvers.schemes": "_compat.solvers solvers.transient.schemes",
    "solvers.steady": "_compat.solvers solvers.stationary.steady solvers.stationary.newton",
    "solvers.units": "_compat.newton solvers.stationary.units",
    "solvers.scale": "solvers.stationary.start",
    "fem.cellwise": "fem.assembly.halo",
    "fem.complement": "fem.linalg.schur fem.linalg.preconditioners",
    "fem.condensation": "fem.linalg.condensation fem.linalg.choice",
    "fem.diffusion": "fem.terms.diffusion mesh.reference",
    "fem.forcing": "fem.data.sources _compat.fem model.model",
    "fem.linear": "fem.linalg.solver fem.linalg.failures",
    "fem.lower_degree": "fem.linalg.preconditioners",
    "fem.pattern": "fem.assembly.sparsity",
    "fem.pieces": "fem.data.components",
    "fem.places": "fem.data.subdomains",
    "fem.points": "fem.data.point_sources",
    "fem.presets": "fem.linalg.presets fem.linalg.choice",
    "fem.products": "fem.assembly.assembler _compat.fem",
    "fem.tabulated": "fem.assembly.assembler",
    "fields": "fem.values model.values",
    "files": "output.atomic",
    "flow": "solvers.flow solvers.schemes",
    "gmsh": "mesh.read",
    "graph.command": "cli.graph_files _compat.graph_files graph.picture",
    "graph.limit": "paper.graph_limit",
    "mesh.formats.through_meshio": "mesh.read mesh.formats.cell_arrays",
    "mesh.listing": "mesh.formats.raw _compat.meshes",
    "meshes": "mesh.build mesh.refine",
    "model.law": "model.laws model.laws.cost model.laws.metabolic model.laws.power",
    "moved": "_compat.paths _compat",
    "output.earlier": "output.existing_files output.ownership",
    "output.study_files": "output.tabular.study_files _compat.tables",
    "output.tables": "output.tabular.tables _compat.tables",
    "paper.fields": "paper.snapshots",
    "plots": "output.curves",
    "problem": "model.problem model.spelling",
    "series": "output.paraview",
    "solver": "solvers.iteration",
    "solvers.above_two": "_compat.newton solvers.stationary.rules.degenerate",
    "solvers.band": "solvers.stationary.active_set",
    "solvers.below_two": "_compat.newton solvers.stationary.rules.singular model.laws",
    "solvers.cells": "solvers.cell_gradients",
    "solvers.placement": "_compat.newton solvers.optimality",
    "solvers.sources": "solvers.components",
    "solvers.trial": "_compat.newton solvers.stationary.iterate",
    "solvers.verdict": "_compat.newton solvers.stationary.stopping",
    "solving": "workflow.solve",
    "stack": "cli.installer cli.system cli.environment",
    "steady": "solvers.steady solvers.above_two solvers.below_two solvers.trial solvers.verdict",
    "study_files": "output.study_files output.earlier output.columns",
    "workflow.studies": "study.convergence study.sweep",
    "tables": "output.tables output.latex_text",
}
#: The old names of functions, classes and constants, which their old modules still have.
RENAMED = {
    "ABSORBED_SHARE": "REACTION_SHARE",
    "Band": "ActiveSet",
    "DeferredMatrix": "ShellMatrix",
    "LEAST_AGREEMENT": "LEAST_ALIGNMENT",
    "HIGHEST_EXPONENT": "SINGULAR_EXPONENT",
    "HeldNodes": "nodal_bc",
    "LIFT": "SCALE",
    "LowerDegree": "PMultigrid",
    "PATIENCE": "OSCILLATING_STEPS",
    "PINNED": "FLOOR_PENALTY",
    "Pieces": "MeshComponents",
    "Place": "Subdomain",
    "Products": "Assembler",
    "Tabulated": "Assembler",
    "places_of": "subdomains_of",
    "read": "read_raw",
    "read_su2": "read_raw",
} | {f"{kind}Complement": "SchurComplement" for kind in ("", "Plain", "Tensor", "Coupled")}
#: Each present module that has lost names, and the module that has these now.
LOST = {
    "cli": "cli.commands",
    "cli.commands": "cli.flags",
    "cli.graph_files": "_compat.graph_files",
    "model.problem": "model.spelling",
    "output.figures.curves": "output.figures.rates",
    "output.figures.pictures": "_compat.tables",
    "workflow.folder": "workflow.stored",
    "workflow.identity": "_compat.runs",
}


class Scattered(ModuleType):
    """A module that has been split, or has new names. Setting a name sets it in its new home."""

    def __init__(self, name: str, homes: list[ModuleType]) -> None:
        super().__init__(name)
        names = vars(self)
        for home in reversed(homes):
            names.update(_names_in(home))
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        names["_homes"] = homes

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value
        for home in self._homes:
            for new in {name, RENAMED.get(name, name)} & vars(home).keys():
                if not name.startswith("__"):
                    setattr(home, new, value)


def _names_in(home: ModuleType) -> dict[str, Any]:
    return {name: with_old_names(each) for name, each in vars(home).items() if name[:2] != "__"}


def module(old: str) -> ModuleType:
    """What stands for an old module today."""
    first, *others = homes = [import_module(f"{PACKAGE}.{new}") for new in MOVED[old].split()]
    names = _names_in(first)
    is_changed = others or any(each is not vars(first)[name] for name, each in names.items())
    if is_changed or not names.keys().isdisjoint(RENAMED.values()):
        return Scattered(f"{PACKAGE}.{old}", homes)
    return first


def attribute(module: str, name: str) -> Any:
    """An old name in a present module, or an old module in a present folder."""
    path = f"{module}.{name}"
    if path.partition(".")[2] in MOVED:
        return import_module(path)
    home = LOST.get(module.partition(".")[2])
    # Python asks a folder for one of its modules before it imports that.
    if not home or name.startswith("__") or (home == "cli.commands" and find_spec(path)):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(import_module(f"{PACKAGE}.{home}"), name)
