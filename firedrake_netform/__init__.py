"""Biological transport networks and the p-Laplace equation, solved with Firedrake.

The names in `__all__` are public, as the manual's reference describes them. The modules below are
private, but for `laws` and `rules`. Names are imported on first use, so that `netform setup` runs
before Firedrake exists.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from . import _compat, installed, processor
from .errors import ConvergenceError, InputError, needs_firedrake

__version__ = "0.4.0"

_MODULES = {
    "model.conditions": [
        "At",
        "Dirichlet",
        "Flux",
        "Loads",
        "Obstacle",
        "PointSources",
        "Reaction",
        "Robin",
        "Storage",
    ],
    "model.fluctuation": ["Fluctuating"],
    "laws": ["Law"],
    "rules": ["Cost", "Rule"],
    "images.picture": ["Picture", "read_image"],
    "mesh.read": ["read_mesh"],
    "output.tabular.export": ["export", "to_latex"],
    "graph.solving": ["GraphResult", "solve_graph"],
    "model.problem": [
        "FluxProblem",
        "NetworkProblem",
        "PLaplaceProblem",
        "RuleProblem",
        "TensorNetworkProblem",
        "VectorNetworkProblem",
    ],
    "problems": [
        *["TC1", "TC2", "TC3", "TC4", "TC5", "TC6"],
        *["Network", "BranchingNetwork", "TensorNetwork", "Leaf", "Torsion"],
    ],
    "result": ["Result"],
    "venation.comparison": ["compare"],
    "venation.network": ["Veins"],
    "venation.measure": ["veins"],
    "fem.bound.enclosure": ["ErrorBound"],
    "workflow.afterwards": ["error_bound"],
    "workflow.mixed_form": ["Forms", "forms"],
    "workflow.solve": ["eigenvalue", "evolve", "load", "resume", "solve"],
    "study.analysis": ["average", "rates"],
    "study.convergence": ["convergence", "errors"],
    "study.figures": ["contact_sheet", "plot"],
    "study.sweep": ["sweep"],
}
_WITHOUT_FIREDRAKE = (
    "model.conditions",
    "model.fluctuation",
    "laws",
    "rules",
    "images.picture",
    "venation.comparison",
    "output.tabular.export",
    "graph.solving",
    "study.analysis",
    "study.figures",
    "study.sweep",
    "venation.network",
    "venation.measure",
)
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["ConvergenceError", "InputError", "laws", "rules"]
__all__.extend(_HOMES)
sys.meta_path.append(_compat.Importer())
processor.keep_kernels_apart()


def __getattr__(name: str) -> Any:
    if name in ("laws", "rules"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        return _compat.old_names_in(__name__)(name)
    if _HOMES[name] not in _WITHOUT_FIREDRAKE:
        installed.require_firedrake()
    with needs_firedrake():
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


class _Errors(ModuleType):
    """`errors` names both a function and the module of the exceptions, so that is callable."""

    def __call__(self, u: Any, problem: Any, t: float | None = None) -> dict[str, Any]:
        return __getattr__("errors")(u, problem, t)


sys.modules[f"{__name__}.errors"].__class__ = _Errors


def __dir__() -> list[str]:
    return sorted(__all__)
