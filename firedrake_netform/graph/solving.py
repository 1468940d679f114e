"""`solve_graph`."""

from __future__ import annotations

import hashlib
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from .. import laws, rules
from ..errors import ConvergenceError, InputError, unknown
from ..measures import Measure, stops, warn_of_missed
from ..model.conditions import Loads
from ..model.fluctuation import Fluctuating
from ..model.laws.cost import Cost
from ..model.rules.stated import dynamics_of
from ..output import ownership
from ..output.progress import Progress
from ..solvers.choice import NO_STEADY_METHOD, solver_for
from ..solvers.iteration import METHODS, Solver
from ..solvers.poisson import blocking
from ..solvers.stationary.descent import DORMANT
from ..solvers.stationary.steady import Steady
from ..solvers.transient.flow import TOLERANCE, warn_if_unused
from . import pipes
from .adaptation import ACTIVE, Adaptation
from .loads import take_the_sources, with_random_loads
from .medium import GraphMedium
from .output.result import GraphResult
from .parameters import GraphParameters, columns_of, described, rule_under
from .random_loads import RandomLoads
from .search import Search
from .tables import files, inputs, unused
from .tables.by_edge import Edges
from .tables.columns import choose
from .tables.from_networkx import from_networkx
from .watching import Watcher, conductivities_of

START = "initial_conductivity"


def make_solver(
    medium: GraphMedium,
    c: np.ndarray,
    method: str,
    t_end: float,
    tolerance: float,
    growth: float = 0.0,
    random_loads: RandomLoads | None = None,
    times: Sequence[float] = (),
) -> Solver:
    if isinstance(growth, bool) or not (
        isinstance(growth, numbers.Real) and 0 <= growth < math.inf
    ):
        raise InputError(f"growth must be a number of steps, zero or more, not {growth!r}.")
    if growth and method in ("flow", "euler"):
        raise InputError('Growth has no flow in time. Use method="steady", without t_end.')
    if method in ("steady", "search") and not isinstance(medium.law, Cost):
        raise InputError(NO_STEADY_METHOD)
    if growth and medium.law.is_convex:
        warnings.warn("growth is not used: for gamma >= 1 the energy is convex.", stacklevel=2)
        growth = 0.0
    if method == "search":
        if random_loads or not medium.is_cellwise:
            raise InputError(
                'method="search" looks for the best tree, but under these loads the best network '
                "has loops. Give `growth` in its place."
            )
        return Search(medium, c, float(growth))
    if growth or random_loads:
        return Adaptation(medium, c, float(growth), random_loads)
    return solver_for(medium, method, lambda: c, t_end, tolerance, times)


def solve_graph(
    nodes: nx.Graph | pd.DataFrame | str | Path,
    edges: pd.DataFrame | str | Path | None = None,
    method: str | None = None,
    *,
    tolerance: float = TOLERANCE,
    progress: bool = True,
    loads: Loads | Fluctuating | str | None = None,
    columns: Mapping[str, Any] | None = None,
    growth: float = 0.0,
    law: laws.Law | None = None,
    rule: rules.Rule | rules.Cost | None = None,
    times: Iterable[float] = (),
    initial: GraphResult | None = None,
    watch: Measure | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    movie: bool = False,
    view: Any = None,
    **parameters: Any,
) -> GraphResult:
    """Solve the network model on a NetworkX graph, on tables of nodes and edges, or on files.

    Nodes have `id`, `source`, and perhaps `x`, `y` and `fixed_pressure`. Edges have `from`, `to`,
    and perhaps `length` and `initial_conductivity`.

    Args:
        method: "steady", or "flow", which is the default if t_end is finite. "euler" is the flow at
            first order. "search" looks for the network of least energy at gamma < 1.
        tolerance: the flow's relative error in one step.
        loads: `Loads` of dicts by node, in place of the nodes' sources. With "moving sink", each
            node of negative source takes the whole flow in turn. With `Fluctuating` the sinks are
            random, and with "damage" one edge at a time is cut.
        columns: your own name for any of the columns, as in {"length": "km"}.
        growth: the steps in which a background conductivity decays by a factor e. With 15, the main
            veins form first, as in a growing leaf.
        law: gives the flow in pipes that do not adapt. An edge carries its `coefficient`, which is
            1 by default, times mu(s) s, where s is its drop in pressure per length.
        rule: a `Rule` or a `Cost` in place of the paper's. The default method is then "flow".
        times, watch, out, overwrite, movie, view: as for `solve`. `times` makes "flow" the default.
        initial: a result whose conductivities to start from, on the edges that it shares.
        parameters: gamma = 0.75, nu = 1, r = 0, eps = 0 and t_end = inf. nu may have an entry for
            each edge, or name a column of the edges.
    """
    model = GraphParameters(**parameters)
    adaptation = {"method": None if method == "steady" else method, "growth": growth or None}
    columns = pipes.columns_under(
        law, columns, parameters | adaptation | {"loads": loads, "rule": rule, "initial": initial}
    )
    ownership.require_folder(out, movie, view)
    sources: list[Path] = []
    if isinstance(nodes, str | Path) and isinstance(edges, str | Path | None):
        sources, further = (
            [Path(each) for each in (nodes, edges) if each],
            columns_of(rule_under(model, rule)),
        )
        nodes, edges = files.read(sources[0], Path(edges) if edges else None, columns, further)
    watcher = Watcher(watch, stops(times), movie)
    run = GraphRun(
        nodes, edges, model, method, tolerance, loads, columns, growth, law, rule, initial, watcher
    )
    return (
        run.finish(progress)
        if out is None
        else run.finish_in(Path(out), overwrite, progress, sources, view)
    )


class GraphRun:
    """One graph from its checked input to its result, as `solve_graph` describes them."""

    def __init__(
        self,
        nodes: nx.Graph | pd.DataFrame,
        edges: pd.DataFrame | None,
        model: GraphParameters,
        method: str | None = None,
        tolerance: float = TOLERANCE,
        loads: Loads | Fluctuating | str | None = None,
        columns: Mapping[str, Any] | None = None,
        growth: float = 0.0,
        law: laws.Law | None = None,
        rule: rules.Rule | rules.Cost | None = None,
        initial: GraphResult | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self.watcher = watcher or Watcher(None, (), False)
        times, self.arguments = self.watcher.times, f"{model}{method}{loads or ''}"
        self.arguments += f"growth={growth}" * bool(growth) + repr(rule) * bool(rule)
        method = method or ("flow" if model.t_end < math.inf or rule or times else "steady")
        if method not in (methods := (*METHODS, "search")):
            raise unknown("method", method, methods)
        is_flow = method in ("flow", "euler")
        if times and (law or not is_flow):
            raise InputError('`times` needs method="flow", and edges that adapt.')
        if not all(0 <= t <= model.t_end and t < math.inf for t in times):
            raise InputError(f"`times` must lie from 0 to t_end = {model.t_end:g}: {times}.")
        stated, self.described = rule_under(model, rule), {} if law else described(model, rule)
        named = choose(columns, columns_of(stated))
        # A copy, since the caller may edit the graph before asking for the result's.
        self.source = nodes.copy() if isinstance(nodes, nx.Graph) else None
        if self.source is not None and edges is None:
            if {"id", "from", "to"} & {*named[0].chosen, *named[1].chosen}:
                raise InputError("A graph has its own nodes and edges. Name only their attributes.")
            is_driven = loads is not None or "source" in named[0].chosen
            nodes, edges = from_networkx(self.source, needs_source=not is_driven)
        if not (isinstance(nodes, pd.DataFrame) and isinstance(edges, pd.DataFrame)):
            raise InputError(
                "solve_graph takes a NetworkX graph, or two DataFrames or files: nodes and edges."
            )
        if (
            isinstance(loads, Loads)
            and "source" in named[0].missing(list(nodes))
            and "source" not in named[0].chosen
        ):
            nodes = nodes.assign(source=0.0)
        given = nodes, edges
        nodes, edges = named[0].applied(nodes), named[1].applied(edges)
        self.nodes, self.edges, self.model, self.law = nodes, edges, model, law
        graph = inputs.to_graph(take_the_sources(nodes, loads), edges)
        self.graph, self.random_loads = with_random_loads(graph, nodes, loads, is_flow)
        if isinstance(loads, Loads):
            self.nodes = nodes.assign(source=self.graph.sources)
        if self.source is None:
            inputs.warn_of_stray_rows(self.graph, nodes)
        start = np.nan_to_num(inputs.numbers(edges, "edges", START), nan=1.0)
        inputs.refuse(edges, "edges", start < 0, lambda _: f"{START} must not be negative.")
        self.t_end = model.t_end if is_flow else math.inf
        if law is None:
            self.medium = GraphMedium(self.graph, dynamics_of(stated, Edges(edges), model.r))
            start = start if initial is None else self._continued(initial, start)
            blocked = blocking(self.medium, self.medium.data, start)
            fault = f"{START} must not be zero while r is zero, where a flux has to pass."
            inputs.refuse(edges, "edges", blocked, lambda _: fault)
            self.solver = make_solver(
                self.medium, start, method, self.t_end, tolerance, growth, self.random_loads, times
            )
        else:
            self.medium = pipes.with_law(self.graph, edges, law)
            self.solver = solver_for(self.medium, method, lambda: start)
        unused.warn_of_unused(given, named, model.parameters, law)
        if self.source is not None:
            unused.warn_of_graph_attributes(self.source.graph, model.parameters)
        warn_if_unused(self.solver, tolerance=tolerance, t_end=model.t_end)
        if times or initial or law or tolerance != TOLERANCE:
            self.arguments += f"{times}{tolerance}{law}{start.tolist()}"

    def _continued(self, initial: GraphResult, own: np.ndarray) -> np.ndarray:
        c = conductivities_of(initial, self.nodes["id"].tolist(), self.graph.ends)
        c = np.where(np.isnan(c), own, c)
        if not blocking(self.medium, self.medium.data, c).any():
            return c
        message = (
            "`initial` leaves the flux no route, "
            f"so its dead edges start at {DORMANT:g} of the largest."
        )
        warnings.warn(message, stacklevel=4)
        return np.where(c > 0, c, DORMANT * c.max())

    def finish_in(
        self, out: Path, overwrite: bool, progress: bool, sources: Sequence[Path], view: Any = None
    ) -> GraphResult:
        """`finish`, and write the folder. `sources` are the files that the graph came from."""
        from .output import folder, picture

        view = picture.view_of(self.nodes, view)
        ownership.require_apart(sources, [out / name for name in folder.OUTPUTS])
        tables = "".join(table.to_csv(index=False) for table in (self.nodes, self.edges))
        digest = hashlib.sha256((tables + self.arguments).encode()).hexdigest()[:16]
        folder.require_free(out, digest, overwrite)
        try:
            result = self.finish(progress)
        except Exception as error:
            if (so_far := getattr(error, "result", None)) and len(so_far.history):
                folder.write(so_far, out, digest, overwrite, view=view)
            raise
        movie = partial(picture.draw_movie, result, list(self.watcher.frames.values()), view)
        folder.write(result, out, digest, overwrite, movie if self.watcher.movie else None, view)
        return result

    def finish(self, progress: bool = True) -> GraphResult:
        """Step to the end. Raises `ConvergenceError`."""
        with closing(Progress(f"Graph, {len(self.edges):,} edges", self.t_end, progress)) as bar:

            def after_step(row: dict[str, Any]) -> None:
                bar.show(row)
                self.watcher.note(row, self.result, self.solver.finished)

            self.solver.finish("The graph", self.result, after_step)
        with np.errstate(invalid="ignore"):
            result = self.result()
        if not np.isfinite(result.edges["flux"]).all():
            result.summary["converged"] = False
            message = (
                "The graph's pressures were found, but its conductivity, which grows like "
                "|dU/L|^(2 / (gamma - 1)), is too large for floating point. Raise nu, or scale "
                "the pressures down."
            )
            raise ConvergenceError(message, result)
        warn_of_missed(self.watcher.times, result.summary)
        if "warning" in result.summary:
            warnings.warn(result.summary["warning"], stacklevel=3)
        return result

    def result(self) -> GraphResult:
        """The present state."""
        (c, u), data = self.solver.fields(), self.solver.data
        medium, mean, pressures = self.medium, self.medium.mean_of_loads(u), None
        if self.law is None:
            if not medium.law.is_superlinear:  # an edge that dies out never quite reaches zero
                c = np.where(c < 1e-100, 0.0, c)
            flux, active = medium.flux(c, mean), c > ACTIVE * c.max()
        else:
            (c, flux), slopes = pipes.flow(medium, c, u), np.abs(medium.slopes(u))
            active = slopes > 1e-6 * slopes.max()
        sizes = {"nodes": len(self.nodes), "edges": len(c), "active_edges": int(active.sum())}
        extremes = {"c_min": c.min(), "c_max": c.max()}
        edges = self.edges.assign(conductivity=c, flux=flux)
        if not medium.is_cellwise:
            edges["rms_flux"] = (c + self.model.r) * np.sqrt(medium.squared_gradient(u))
            by_load = np.transpose([medium.nodal_pressure(row, data) for row in u / medium.shares])
            pressures, sizes["loads"] = pd.DataFrame(by_load, self.nodes.index), len(u)
        elif self.random_loads and isinstance(self.solver, Adaptation):
            edges["rms_flux"] = np.sqrt(self.solver.flux2)
        nodes = self.nodes.assign(pressure=medium.nodal_pressure(mean, data))
        if data.is_dirichlet.any():
            outflow = -(edges["flux"].to_numpy() * self.graph.lengths) @ medium.gradient
            nodes[inputs.RESERVOIR_INFLOW] = np.where(
                data.is_dirichlet, outflow - self.graph.sources, np.nan
            )
        elif inputs.RESERVOIR_INFLOW in nodes:  # stale, from an earlier result
            nodes[inputs.RESERVOIR_INFLOW] = np.nan
        history, summary = pd.DataFrame(self.solver.history), self.solver.summary()
        if self.law is None and isinstance(self.solver, Steady) and "change" in history:
            # A graph needs no regularisation, but the column and the key keep their positions.
            history.insert(list(history).index("change") + 1, "regularisation", 0.0)
            undetermined = summary.pop("undetermined_nodes")
            summary |= {"regularisation": 0.0, "undetermined_nodes": undetermined}
        summary = sizes | self.described | summary | extremes
        return GraphResult(
            nodes,
            edges,
            history,
            summary,
            self.graph.ends,
            self.source,
            pressures,
            self.watcher.states,
        )
