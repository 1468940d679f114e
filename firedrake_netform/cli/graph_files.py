"""`netform graph` and `netform pipes`: from a graph's files to a folder of results."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import _compat, laws, rules
from ..errors import InputError, unknown
from ..graph.loads import DAMAGE, MOVING_SINK
from ..graph.output import folder
from ..graph.parameters import GraphParameters
from ..graph.solving import GraphResult, solve_graph
from ..model.fluctuation import Fluctuating
from .flags import assignments, swept_values

BUILT_IN_RULES = rules.Metabolic, rules.Facca, rules.Tero, rules.RonellenfitschKatifori
BUILT_IN_LAWS = (
    laws.Power,
    laws.Table,
    laws.Carreau,
    laws.Bingham,
    laws.HerschelBulkley,
    laws.MinimalSurface,
)
#: The flags whose values `--over` may list, beside the model's parameters.
SWEPT_FLAGS = {"fluctuating": float, "seed": int, "growth": float, "tolerance": float}


def solve(
    node_file: Path,
    edge_file: Path | None,
    model: GraphParameters,
    method: str | None,
    out: Path | None,
    overwrite: bool,
    moving_sink: bool = False,
    columns: dict[str, str] | None = None,
    growth: float = 0.0,
    fluctuating: float | None = None,
    seed: int | None = None,
    damage: bool = False,
    rule: str | None = None,
    initial: Path | None = None,
    **further: Any,
) -> GraphResult:
    loads: list[Any] = [MOVING_SINK] * moving_sink + [DAMAGE] * damage
    if fluctuating is not None:
        loads.append(Fluctuating(fluctuating, seed or 0))
    elif seed is not None:
        raise InputError("--seed belongs to --fluctuating.")
    if len(loads) > 1:
        raise InputError("Give only one of --moving-sink, --fluctuating and --damage.")
    if initial and not folder.holds_a_graph(initial):
        raise InputError(f"--initial takes the folder of a graph's run, and {initial} is not one.")
    return solve_graph(
        node_file,
        edge_file,
        method,
        loads=next(iter(loads), None),
        columns=columns,
        growth=growth,
        rule=None if rule is None else built_in_rule(rule),
        initial=folder.load(initial) if initial else None,
        out=out,
        overwrite=overwrite,
        **vars(model) | further,
    )


def values_of(over: tuple[str, ...]) -> dict[str, list]:
    values = {}
    for name, text in assignments(over, True).items():
        if name not in (known := [*GraphParameters.parameter_types(), *SWEPT_FLAGS]):
            raise unknown("value to sweep", name, known)
        values[name] = swept_values(GraphParameters(), name, text, SWEPT_FLAGS)
    return values


def row(
    model: GraphParameters, flags: dict[str, Any], out: Path | None = None, **swept: Any
) -> GraphResult:
    """One run of `--over`."""
    own = {name: swept.pop(name) for name in model.parameters if name in swept}
    return solve(model=GraphParameters(**vars(model) | own), out=out, **flags | swept)


def built_in_rule(text: str) -> rules.Rule | rules.Cost:
    """One of `nf.rules`, as in Tero(1.8) or Metabolic(0.5, nu=price), with columns by name."""
    return _built_in(text, "rule", BUILT_IN_RULES, "Tero(1.8)")


def built_in_law(text: str) -> laws.Law:
    return _built_in(text, "law", BUILT_IN_LAWS, "Power(1.54)")


def _built_in(text: str, what: str, kinds: Iterable[type], example: str) -> Any:
    def value(node: ast.expr) -> Any:
        return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)

    known = {kind.__name__: kind for kind in kinds}
    name, bracket, arguments = text.strip().removeprefix(f"nf.{what}s.").partition("(")
    kind = next(
        (kind for each, kind in known.items() if each.casefold() == name.strip().casefold()), None
    )
    if kind is None:
        raise unknown(what, name, known)
    try:
        call: Any = ast.parse(f"rule({arguments if bracket else ')'}", mode="eval").body
        return kind(
            *map(value, call.args), **{each.arg: value(each.value) for each in call.keywords}
        )
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError):
        arguments = ", ".join(inspect.signature(kind).parameters)
        raise InputError(
            f"Cannot read the {what} {text!r}. Write it as in {example}. {kind.__name__} takes "
            f"{arguments or 'nothing'}."
        ) from None


__getattr__ = _compat.old_names_in(__name__)
