"""What `veins` returns."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError
from ..notebook import summary_table
from ..output import atomic, graphml, ownership
from ..output.figures import panels, views
from ..output.tabular import tables
from ..output.terminal import on_first_rank
from . import areoles, geometry, laws, picture, pipes
from .chains import path_from

MEASURES = ["length", "width", "conductivity", "flux", "order"]
COLUMNS = ["from", "to", "from_x", "from_y", "to_x", "to_y", *MEASURES]
TABLES = ("veins_areoles.csv", "veins_angles.csv", "veins_paths.csv")


@dataclass(eq=False, repr=False)
class Veins:
    """A row of `segments`, and an edge of `graph`, for each stretch between tips and junctions.

    `summary` has the totals, and `paths` each segment's centre line as an array of points.
    `areoles` has the `area`, `perimeter` and centre of each face that veins enclose. `angles` has
    the `angle` between each two neighbouring branches of each `junction`, in degrees. `roots` has
    the nodes of `graph` where the network is fed.
    """

    segments: pd.DataFrame
    graph: nx.MultiGraph
    summary: dict[str, Any]
    paths: list[np.ndarray]
    _backdrop: picture.Backdrop | None = None
    areoles: pd.DataFrame = field(default_factory=pd.DataFrame)
    angles: pd.DataFrame = field(default_factory=pd.DataFrame)
    roots: list = field(default_factory=list)
    _is_root_given: bool = field(default=False, init=False)
    #: The picture that was measured.
    _file: Path | None = field(default=None, init=False)

    @classmethod
    def of(
        cls,
        network: nx.MultiGraph,
        threshold: float,
        area: float,
        is_signed: bool,
        backdrop: picture.Backdrop | None = None,
        blade: geometry.Blade | None = None,
        roots: Sequence = (),
    ) -> Self:
        """From measured chains. `is_signed` says that a flux runs along its path if positive."""
        fed = laws.set_strahler_orders(network, roots, is_signed)
        graph, paths = nx.MultiGraph(), []
        rows: list[list] = []
        for node, place in network.nodes("place"):
            graph.add_node(node, **dict(zip("xyz", place.tolist(), strict=False)))
        branches: dict[Any, list] = {node: [] for node, degree in network.degree if degree > 2}
        for first, second, edge in sorted(
            network.edges(data=True), key=lambda e: -e[2]["strength"]
        ):
            if (edge["start"] == first) == (edge["flux"] < 0):
                first, second = second, first
            if roots and not (is_signed or edge.get("parent", first) == first):
                first, second = second, first
            values = {name: float(edge[name]) for name in MEASURES}
            values |= {"flux": abs(values["flux"]), "order": edge["order"]}
            graph.add_edge(first, second, key=len(rows), **values)
            places = [graph.nodes[node][axis] for node in (first, second) for axis in "xy"]
            rows.append([first, second, *places, *values.values()])
            paths.append(path_from(first, edge))
            for node, sign in ((first, -1), (second, 1)):
                branches.get(node, []).append((edge["width"], sign * is_signed * values["flux"]))
        segments = pd.DataFrame(rows, columns=COLUMNS)
        segments = segments.astype(dict.fromkeys(COLUMNS[2:], float) | {"order": int})
        length, pieces = float(segments["length"].sum()), nx.number_connected_components(graph)
        density = "length_per_volume" if blade and blade.is_solid else "length_per_area"
        murray = laws.murray([np.array(each) for each in branches.values()])
        summary = {
            "threshold": float(threshold),
            "total_length": length,
            "length_per_area": np.nan,
            "tips": sum(degree == 1 for _, degree in graph.degree),
            "junctions": len(branches),
            "loops": len(rows) - len(graph) + pieces,
            "murray_exponent": murray["murray_exponent"],
        }
        distance, served = geometry.supply(paths, blade)
        segments["tortuosity"] = np.array([geometry.tortuosity(path) for path in paths], float)
        segments["served"] = served
        if any("z" in node for _, node in graph.nodes(data=True)):
            for end in ("from", "to"):
                segments[f"{end}_z"] = [graph.nodes[row[end == "to"]]["z"] for row in rows]
        faces, angles = blade.areoles if blade else None, geometry.junction_angles(network, blade)
        summary["areoles"] = np.nan if faces is None else len(faces)
        faces = areoles.table([]) if faces is None else faces
        smallest = angles.groupby("junction", sort=False)["angle"].min()
        summary |= {
            "areole_area": float(faces["area"].median()),
            "nesting": areoles.nesting(network),
            "junction_angle": float(angles["angle"].median()),
            "smallest_angle": float(smallest.median()),
            "tortuosity": float(segments["tortuosity"].mean()),
            "distance_to_vein": distance,
            density: length / float(area) if area else np.nan,
            **murray,
            "pieces": pieces,
        }
        veins = cls(segments, graph, summary, paths, backdrop, faces, angles, fed)
        veins._is_root_given = bool(roots)
        return veins

    def pipes(self) -> nx.MultiGraph:
        """The veins that are joined to a root, as a graph for `solve_graph`.

        An edge's key is its row of `segments`. It has its `length`, and Poiseuille's `coefficient`
        pi width^4 / 128, for a viscosity of 1. A flux of 1 enters at the roots, whose pressure is
        0, and each vein gives off its share of the tissue that is `served`.
        """
        if not self.roots:
            raise InputError("There are no veins, so there are no pipes.")
        if not self._is_root_given:
            node = self.graph.nodes[self.roots[0]]
            place = ", ".join(f"{node[axis]:.6g}" for axis in "xyz" if axis in node)
            where = f"({place})" if self._has_places else repr(self.roots[0])
            message = f"The pipes are fed at {where}, which is a guess. Give `root` to nf.veins."
            warnings.warn(message, stacklevel=2)
        return pipes.pipes(self.graph, self.segments, self.roots)

    def paint(self, axes: Any, view: Any = None) -> None:
        """Draw the network over its field, on Matplotlib axes."""
        drawn = self.graph, self.paths, self.segments, self._backdrop, self.roots
        picture.paint(axes, *drawn, self._view(view))

    def plot(self, ax: Any = None, *, view: Any = None) -> Figure:
        """A Matplotlib figure of the network, in the plane over its field.

        Args:
            view: for veins in space, the elevation and the azimuth in degrees.
        """
        if not self._has_places:
            raise InputError("These veins cannot be drawn, since the nodes have no x and y.")
        if len(given := panels.axes_in(ax)) > 1:
            raise InputError(f"The veins take one axes, not {len(given)}.")
        if given:
            self.paint(given[0], view)
            return panels.root_figure(given[0])
        painter = partial(self.paint, view=self._view(view))
        picture.fill(
            figure := panels.new_figure(picture.WIDTH, picture.HEIGHT), painter, self.summary
        )
        return figure

    def _view(self, view: Any) -> views.View | None:
        heights = [z for _, z in self.graph.nodes("z") if z is not None]
        is_box = isinstance(self._backdrop, np.ndarray)
        return views.for_network(
            view, is_box or "length_per_volume" in self.summary or len({*heights}) > 1
        )

    @property
    def _has_places(self) -> bool:
        return all(np.isfinite(path).all() for path in self.paths)

    def write(self, folder: str | Path, *, overwrite: bool = False, view: Any = None) -> None:
        """Write the segments as veins.csv, and veins.json, veins.graphml and veins.png.

        The other tables become veins_areoles.csv, veins_angles.csv and veins_paths.csv.

        Args:
            overwrite: replace your own files of these names, instead of keeping them as
                `veins-old-1`.
            view: as for `plot`.
        """
        view = self._view(view)
        with ownership.Owner(Path(folder), "veins", overwrite).writing():
            on_first_rank(lambda: self._write(Path(folder) / "veins", view))

    def _write(self, stem: Path, view: Any) -> None:
        ownership.require_apart([self._file], [stem.with_suffix(".png")])
        atomic.require_room(stem)
        tables.write_csv(self.segments, stem.with_suffix(".csv"))
        points = np.concatenate(self.paths or [np.empty((0, 2))])
        numbers = np.repeat(np.arange(len(self.paths)), [len(path) for path in self.paths])
        paths = pd.DataFrame({"segment": numbers} | dict(zip("xyz", points.T, strict=False)))
        for name, table in zip(TABLES, (self.areoles, self.angles, paths), strict=True):
            tables.write_csv(table, stem.with_name(name))
        atomic.write_json(stem.with_suffix(".json"), self.summary)
        graphml.write(self.graph, stem.with_suffix(".graphml"))
        if self._has_places:
            picture.draw(partial(self.paint, view=view), self.summary, stem)

    def _repr_html_(self) -> str:
        return summary_table("Veins", self.summary, self.summary)

    def __repr__(self) -> str:
        shown = ("total_length", "tips", "junctions", "loops")
        return f"Veins({', '.join(f'{key}={self.summary[key]:.4g}' for key in shown)})"


def read(folder: Path) -> Veins:
    """The network that `Veins.write` has written, without the field behind it."""
    try:
        segments, faces, angles, points = (
            tables.read_csv(folder / name) for name in ("veins.csv", *TABLES)
        )
        stored = json.loads((folder / "veins.json").read_text())
        paths = [rows.filter([*"xyz"]).to_numpy() for _, rows in points.groupby("segment")]
        graph = nx.read_graphml(folder / "veins.graphml", force_multigraph=True)
    except (OSError, ValueError, KeyError, SyntaxError) as error:
        raise InputError(f"Cannot read the veins in {folder}: {error}.") from None
    summary = {key: np.nan if value is None else value for key, value in stored.items()}
    return Veins(segments, graph, summary, paths, None, faces, angles)
