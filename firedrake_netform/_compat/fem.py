"""The classes of `fem`, with their constructors and members of releases 0.1 and 0.2."""

from __future__ import annotations

from typing import Any

import firedrake as fd

from ..fem import forms, implicit_step
from ..fem.assembly import block_system
from ..fem.assembly.assembler import Assembler
from ..fem.data.sources import Sources
from ..fem.medium import MeshMedium
from ..fem.terms.reaction import MassMatrix
from ..model.laws import Array
from ..model.model import model_of
from ..solvers.data import ReactionMatrix
from .media import Medium, data_of
from .members import aged, alias, with_old_names
from .solvers import OnItsMedium


class Discretisation(Medium, MeshMedium):
    forcing, levelled = alias("sources"), alias("with_mean_of")
    products = tables = alias("assembler")

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        sources, linear = self.sources, self.linear
        parts = self.assembler, self.system, self.diffusion, linear.condensation, sources.boundary
        for part in (*parts, sources, linear):
            aged(part)

    def pressures(self, u: Array, data: Any = None) -> Any:
        return super().pressures(u, data or self.now)

    def pressure(self, u: Array, name: Any = "u", *present_name: str) -> fd.Function:  # type: ignore[override]
        """Present code passes the data before the name."""
        data, names = (self.now, [name]) if isinstance(name, str) else (name, present_name)
        return super().pressure(u, data, *names)


class BackwardEuler(OnItsMedium, implicit_step.BackwardEuler):
    def __init__(self, medium: Any, tolerance: float, share: float | None = None) -> None:
        super().__init__(medium, tolerance, share)
        self.data = data_of(medium)


class Absorption(MassMatrix):
    among = MassMatrix.restricted_to

    def __init__(self, space: fd.FunctionSpace, terms: list[tuple]) -> None:
        super().__init__(space, [forms.ReactionTerm(*term) for term in terms])


class BlockSystem(with_old_names(block_system.BlockSystem)):  # type: ignore[misc]
    def __init__(
        self, tables: Any, spaces: Any, shapes: Any, held: Array, volumes: Array,
        diffusion: Any = None, absorption: Any = None, k: Any = 1,
    ) -> None:  # fmt: skip
        masses = list(getattr(absorption, "factors", [absorption])) if absorption else []
        self._M = ReactionMatrix(dict.fromkeys(masses, 1.0))
        super().__init__(tables, spaces, shapes, held, volumes, diffusion, masses, k)

    def set(self, a: Array, conductivity: Array, u: Array, *present: Any) -> None:
        super().set(a, conductivity, u, *(present or [self._M]))


def Forcing(problem: Any, space: fd.FunctionSpace, pieces: Any, mass: Any = None) -> Sources:
    mass = Assembler(space).mass if mass is None else mass
    return aged(Sources(model_of(problem, space.mesh()), space, pieces, mass))


def Assembled(system: Any) -> Assembler:
    return system.assembler
