"""`netform graph` and `netform pipes`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from .console import reporting
from .flags import (
    assignments,
    column,
    configured,
    given,
    initial,
    movie,
    numbers_in,
    report,
    run_folder,
    settings,
    times,
    tolerance,
    view,
)
from .studies import Sweep, sweep_flags, warn_of_twice_given


@click.command()
@click.argument("nodes", type=click.Path(path_type=Path))
@click.argument("edges", type=click.Path(path_type=Path), required=False)
@settings
@column
@click.option("--method", metavar="steady|search|flow|euler", help="Default: flow if t_end is set.")
@click.option("--rule", metavar="RULE", help="One of nf.rules, such as 'Tero(1.8)'.")
@click.option("--growth", type=float, metavar="STEPS", help="Grow the tissue. Try 15.")
@click.option("--moving-sink", is_flag=True, help="Each sink takes the whole flow in turn.")
@click.option("--fluctuating", type=float, metavar="SIGMA", help="The sinks fluctuate at random.")
@click.option("--seed", type=int, help="The seed of --fluctuating. Default: 0.")
@click.option("--damage", is_flag=True, help="One edge at a time is cut.")
@tolerance
@times
@initial
@movie
@view
@click.option("--over", multiple=True, metavar="NAME=V1,V2,...", help="Sweep these values.")
@sweep_flags
@run_folder
@reporting(firedrake=False)
def graph(
    nodes: Path,
    edges: Path | None,
    settings: tuple[str, ...],
    column: tuple[str, ...],
    times: str,
    over: tuple[str, ...],
    sweep: Sweep,
    out: Path | None,
    **flags: Any,
) -> None:
    """Find a graph's steady state. NODES has id,x,y,source; EDGES has from,to and perhaps length.

    Each is CSV or Excel. NODES alone may be GraphML, or a workbook with both tables. A node may
    have a fixed_pressure. The parameters are gamma=0.75, nu=1, r=0, eps=0 and t_end=inf.
    nu may name a column of the edges. --over takes these, fluctuating, seed, growth or tolerance.
    """
    from ..graph.parameters import GraphParameters
    from ..output import atomic
    from . import graph_files

    if sweep.resume and not out:
        raise InputError("--resume needs the --out of the sweep.")
    model, out = configured(GraphParameters, settings), out or atomic.unused_folder("graph")
    flags = given(flags) | {"node_file": nodes, "edge_file": edges, "method": flags["method"]}
    flags |= {"columns": assignments(column), "times": numbers_in(times, "--times")}
    if over:
        warn_of_twice_given(values := graph_files.values_of(over), [*assignments(settings), *flags])
        sweep.keep |= bool(
            flags["movie"] or times or "view" in flags
        )  # which only a folder can hold
        sweep.run(partial(graph_files.row, model, flags), values, out)
    elif unused := [name for name, each in vars(sweep).items() if each]:
        raise InputError(f"--{unused[0]} belongs to a sweep, which needs --over.")
    else:
        report(graph_files.solve(model=model, out=out, **flags).summary, out)


@click.command()
@click.argument("nodes", type=click.Path(path_type=Path))
@click.argument("edges", type=click.Path(path_type=Path), required=False)
@click.option("--law", default="Power(2)", show_default=True, metavar="LAW", help="One of nf.laws.")
@column
@run_folder
@reporting(firedrake=False)
def pipes(
    nodes: Path,
    edges: Path | None,
    law: str,
    column: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
) -> None:
    """Find the flow in pipes that do not adapt. The files are those of `netform graph`.

    An edge carries its `coefficient`, 1 if absent, times mu(s) s, where s is its drop in pressure
    per length. Hazen and Williams have --law 'Power(1.54)'. A parameter may name a column.
    """
    from ..graph.solving import solve_graph
    from ..output import atomic
    from .graph_files import built_in_law

    flags: dict[str, Any] = {"law": built_in_law(law), "columns": assignments(column)}
    out = out or atomic.unused_folder("pipes")
    report(solve_graph(nodes, edges, out=out, overwrite=overwrite, **flags).summary, out)
