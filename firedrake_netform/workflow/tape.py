"""A solve on pyadjoint's tape. Whatever has no derivative is there too, so that it can refuse."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import firedrake as fd
import ufl
from pyadjoint import (
    AdjFloat,
    Block,
    OverloadedType,
    annotate_tape,
    get_working_tape,
    stop_annotating,
)
from ufl.algorithms.analysis import extract_type

from ..errors import InputError
from ..fem.analysis.adjoint import Adjoint
from ..fem.medium import MeshMedium
from ..model.model import all_data, model_of
from ..model.problem import EllipticProblem, Problem, bounds_the_gradient
from ..model.signature import signature
from ..model.substitution import substituted
from ..model.values import scalar
from ..result import Result
from ..solvers.stationary.steady import Steady
from .run import OFF_THE_TAPE
from .settings import Settings
from .stored import fields_of


def recorded(
    solve: Callable[[], Result],
    problem: Problem,
    mesh: fd.MeshGeometry,
    settings: Settings,
    initial: Any,
) -> Result:
    """The problem's methods are called first, so that the tape has whatever they compute."""
    tape, x = get_working_tape(), fd.SpatialCoordinate(mesh)
    is_steady = isinstance(problem, EllipticProblem) and settings.method == "steady"
    block: Block
    if is_steady and not (settings.adapt or settings.accuracy or bounds_the_gradient(problem, x)):
        block = SolveBlock(problem, mesh, settings)
    else:
        block = NoDerivative("this solve", [mesh, *_inputs(problem, mesh, settings, initial)])
        warnings.warn(OFF_THE_TAPE, stacklevel=2)
    with stop_annotating():
        result = solve()
    tape.add_block(block)
    block.add_output(result.u.create_block_variable())

    def without_derivative(value: Any, name: str) -> Any:
        if isinstance(value, float):
            value = AdjFloat(value)
            if annotate_tape():  # NumPy and UFL take an AdjFloat off the tape without a word
                warnings.warn(f"A result's `{name}` has no derivative.", stacklevel=3)
        tape.add_block(refusal := NoDerivative(f"a result's `{name}`", [result.u]))
        refusal.add_output(value.create_block_variable())
        return value

    for name, field in fields_of(result).items():
        if field is not result.u:
            without_derivative(field, name)
    for each in (result, *result._states.values()):
        each._on_tape = without_derivative
    return result


def _inputs(problem: Problem, mesh: fd.MeshGeometry, settings: Settings, initial: Any) -> list:
    """All that pyadjoint knows among the problem's data at the start and at the end."""
    x, seen = fd.SpatialCoordinate(mesh), []  # type: ignore[var-annotated]
    if isinstance(initial, Result):
        initial = [initial.u, initial.c]
    elif inspect.isroutine(initial):
        initial = initial(x)
    times = {0.0, *settings.times}
    data = [all_data(problem, mesh, t) for t in times]
    signature([data, problem.parameters, problem.initial_conductivity(x), initial], x, seen)
    return [each for each in seen if isinstance(each, OverloadedType)]


class NoDerivative(Block):
    """It raises an error once a derivative by a control has to pass through it."""

    def __init__(self, what: str, inputs: Iterable[Any]) -> None:
        super().__init__()
        self.what, self.tape = what, get_working_tape()
        for each in inputs:
            self.add_dependency(each, no_duplicates=True)

    def refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            f"pyadjoint cannot differentiate {self.what}. Only the u of a steady nf.solve has a "
            "derivative, for a PLaplaceProblem or a FluxProblem with a finite p on a fixed mesh. "
            "For a network, solve the equations of nf.forms with Firedrake."
        )

    evaluate_adj_component = evaluate_tlm_component = evaluate_hessian_component = refuse

    def evaluate_tlm(self, markings: bool = False) -> None:
        if self._is_used():
            super().evaluate_tlm(markings)

    def recompute(self, markings: bool = False) -> None:
        """This is no error, since the value may be only the first guess of another solve."""
        if self._is_used():
            message = f"A replay of the tape keeps the old value of {self.what}."
            warnings.warn(message, stacklevel=2)

    def _is_used(self) -> bool:
        others = (each for each in self.tape.get_blocks() if not isinstance(each, NoDerivative))
        return any({*each.get_dependencies()} & {*self.get_outputs()} for each in others)


class SolveBlock(Block):
    """It keeps the problem's data as they are now, in terms of its Functions and Constants."""

    def __init__(self, problem: Problem, mesh: fd.MeshGeometry, settings: Settings) -> None:
        super().__init__()
        self.mesh, self.settings = mesh, settings
        # A formula of UFL would take a parameter that is an AdjFloat for a plain number.
        for each in (mesh, *(v for v in problem.parameters.values() if isinstance(v, AdjFloat))):
            self.add_dependency(each, no_duplicates=True)
        self.model = substituted(model_of(problem, mesh), mesh, self._noted)

    def _noted(self, value: Any) -> Any:
        if not getattr(value, "ufl_shape", ()):
            value = scalar(value, self.mesh, "A value")
        for kind in (fd.Function, fd.Constant):  # in the same order on all ranks
            for each in sorted(extract_type(value, kind), key=kind.count):
                self.add_dependency(each, no_duplicates=True)
        return value

    @contextmanager
    def _medium(self, inputs: list) -> Iterator[MeshMedium]:
        pairs = zip((each.output for each in self.get_dependencies()), inputs, strict=True)
        now = {old: new for old, new in pairs if isinstance(old, fd.Function | fd.Constant)}
        model = substituted(self.model, self.mesh, lambda value: ufl.replace(value, now))
        medium = MeshMedium(model, self.mesh, self.settings.options, degree=self.settings.degree)
        try:
            yield medium
        finally:
            medium.close(together=sys.exception() is None)

    def recompute_component(self, inputs: list, *_: Any) -> fd.Function:
        with self._medium(inputs) as medium:
            (solver := Steady(medium)).finish(f"In a replay, {medium.problem.name}")
            return medium.pressure(solver.fields()[1], solver.data)

    def prepare_evaluate_adj(self, inputs: list, adj_inputs: list, wanted: list) -> dict:
        numbers = [number for number, _ in wanted]
        if not all(isinstance(inputs[number], fd.Function) for number in numbers):
            raise InputError(
                "nf.solve has no derivative by a Constant, by the mesh, or by an AdjFloat among "
                "the problem's parameters. For a number, use a Function in the space R, "
                'fd.Function(fd.FunctionSpace(mesh, "R", 0)). For p, return that from `exponent`.'
            )
        u = self.get_outputs()[0].saved_output.dat.data_ro
        with self._medium(inputs) as medium:
            adjoint = Adjoint(medium, u, adj_inputs[0].dat.data_ro)
            return {number: adjoint.derivative(inputs[number]) for number in numbers}

    def evaluate_adj_component(
        self, inputs: list, adj_inputs: list, variable: Any, number: int, prepared: dict
    ) -> fd.Cofunction:
        return prepared[number]

    def evaluate_tlm_component(self, *_: Any) -> NoReturn:
        raise InputError(
            "nf.solve has its adjoint derivative, but no tangent and no Hessian. Use a method that "
            "needs only the gradient, such as L-BFGS-B."
        )

    evaluate_hessian_component = evaluate_tlm_component
