"""`netform graph`: from a graph's files to a folder of results."""

from __future__ import annotations

import ast
import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .. import rules
from ..errors import InputError, unknown
from ..graph.loads import DAMAGE, MOVING_SINK
from ..graph.parameters import GraphParameters, columns_of, rule_under
from ..graph.picture import draw
from ..graph.solving import GraphResult, GraphRun
from ..graph.tables import files, inputs
from ..graph.tables.columns import EDGES, NODES
from ..graph.tables.spreadsheet import read_table
from ..model.fluctuation import Fluctuating
from ..output import atomic, graphml, ownership
from ..output.tabular import tables

BUILT_IN_RULES = rules.Metabolic, rules.Facca, rules.Tero, rules.RonellenfitschKatifori
OUTPUTS = ("nodes.csv", "edges.csv", "graph.graphml", "history.csv", "summary.json", "graph.png")


def run(
    node_file: Path,
    edge_file: Path | None,
    model: GraphParameters,
    method: str | None,
    out: Path,
    overwrite: bool,
    moving_sink: bool = False,
    columns: dict[str, str] | None = None,
    growth: float = 0.0,
    fluctuating: float | None = None,
    seed: int | None = None,
    damage: bool = False,
    rule: str | None = None,
) -> dict[str, Any]:
    loads: list[Any] = [MOVING_SINK] * moving_sink + [DAMAGE] * damage
    if fluctuating is not None:
        loads.append(Fluctuating(fluctuating, seed or 0))
    elif seed is not None:
        raise InputError("--seed belongs to --fluctuating.")
    if len(loads) > 1:
        raise InputError("Give only one of --moving-sink, --fluctuating and --damage.")
    stated = None if rule is None else built_in_rule(rule)
    nodes, edges = files.read(node_file, edge_file, columns, columns_of(rule_under(model, stated)))
    ownership.require_apart([node_file, edge_file], [out / name for name in OUTPUTS])
    # The tables are checked before anything is written, so that bad ones leave no folder behind.
    run = GraphRun(
        nodes,
        edges,
        model,
        method,
        loads=next(iter(loads), None),
        columns=columns,
        growth=growth,
        rule=stated,
    )
    described = f"{run.nodes.to_csv(index=False)}{run.edges.to_csv(index=False)}{model}{method}"
    described += (
        "".join(map(str, loads)) + f"growth={growth}" * bool(growth) + repr(stated) * bool(rule)
    )
    digest = hashlib.sha256(described.encode()).hexdigest()[:16]
    if not overwrite and _holds_another_run(out, digest):
        raise InputError(f"{out} holds a different run. Choose another --out, or add --overwrite.")
    atomic.require_room(out / "summary.json")
    result = run.finish()
    if holds_a_graph(out):  # its veins would be taken for this run's
        with atomic.writing(out):
            (veins := ownership.Owner(out, "veins")).remove(veins.files())
    with ownership.Owner(out, "graph", overwrite).writing():
        for name in ("nodes", "edges", "history"):
            tables.write_csv(getattr(result, name), out / f"{name}.csv")
        graphml.write(result.graph, out / "graph.graphml")
        atomic.write_json(out / "summary.json", result.summary | {"input_digest": digest})
        draw(result, out / "graph")
    return result.summary


def built_in_rule(text: str) -> rules.Rule | rules.Cost:
    """One of `nf.rules`, as in Tero(1.8) or Metabolic(0.5, nu=price), with columns by name."""

    def value(node: ast.expr) -> Any:
        return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)

    known = {kind.__name__: kind for kind in BUILT_IN_RULES}
    name, bracket, arguments = text.strip().removeprefix("nf.rules.").partition("(")
    kind = next(
        (kind for each, kind in known.items() if each.casefold() == name.strip().casefold()), None
    )
    if kind is None:
        raise unknown("rule", name, known)
    try:
        call: Any = ast.parse(f"rule({arguments if bracket else ')'}", mode="eval").body
        return kind(
            *map(value, call.args), **{each.arg: value(each.value) for each in call.keywords}
        )
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise InputError(f"Cannot read the rule {text!r}. Write it as in {kind()!r}.") from None


def holds_a_graph(folder: Path) -> bool:
    return all((folder / name).exists() for name in ("nodes.csv", "edges.csv", "summary.json"))


def load(folder: Path) -> GraphResult:
    """The result that `run` wrote."""
    nodes = read_table(
        folder / "nodes.csv", NODES.required, (*NODES.numeric, inputs.RESERVOIR_INFLOW)
    )
    numeric = (*EDGES.numeric, "conductivity", "flux", "rms_flux")
    edges = read_table(folder / "edges.csv", (*EDGES.required, "conductivity", "flux"), numeric)
    try:
        summary = json.loads((folder / "summary.json").read_text())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {folder / 'summary.json'}: {error}.") from None
    return GraphResult(nodes, edges, pd.DataFrame(), summary, inputs.ends_of(nodes, edges))


def _holds_another_run(out: Path, digest: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads((out / "summary.json").read_text()).get("input_digest") != digest
    return any((out / name).exists() for name in OUTPUTS)
