"""The figures of the paper's numerical section, drawn from finished runs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from PIL import Image, ImageDraw

from ..output import atomic
from ..output.figures import curves, pictures, rates, style
from ..output.tabular import tables
from ..output.tabular.export import export
from .experiments import BRANCHING_SNAPSHOTS, EXPONENTS, NETWORK_SNAPSHOTS, RELAXATION_CASES, Plan
from .graph_limit import draw as draw_limits
from .snapshots import conductivity_images, final_state

TOTALS = "(steps, Newton, Krylov per Newton)"
SNAPSHOTS = {"network": NETWORK_SNAPSHOTS, "branching": BRANCHING_SNAPSHOTS}


def totals(summary: dict[str, Any]) -> str:
    krylov = summary["krylov_iterations"] / summary["linear_solves"]
    return f"({summary['steps']}, {summary['linear_solves'] - 1}, {krylov:.1f})"


def _paint(axes: Any, image: np.ndarray, norm: LogNorm | None) -> Any:
    return axes.imshow(
        image, origin="lower", extent=(0, 1, 0, 1), norm=norm, cmap=style.CONDUCTIVITY_MAP
    )


def network(plan: Plan, name: str, out: Path) -> None:
    history, times = plan.history(name), SNAPSHOTS[name]
    with style.figure(out / f"{name}_history", 2.6) as figure:
        panels = figure.subplots(1, 3)
        for axes, column in zip(panels, ("energy", "dt", "newton_iterations"), strict=True):
            curves.plot_history(axes, history, column, **style.line(0))
            axes.set(xscale="log", xlim=(1, 300))
        panels[0].set_yscale("log")
        panels[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panels[0].yaxis.set_major_formatter("{x:g}")
        panels[0].yaxis.set_minor_formatter("")
        marked = history[history["t"].isin(times)]
        panels[0].plot(marked["t"], marked["energy"], "o", color=style.COLOURS[2])
        for letter, t, energy in zip("ABCDE", marked["t"], marked["energy"], strict=True):
            panels[0].annotate(letter, (t, energy), (0, 4), textcoords="offset points")
        panels[2].set_title(f"{totals(plan.summary(name))}\n{TOTALS}", fontsize=8)

    images = conductivity_images(plan.path(name))
    norm = pictures.log_scale(*(images[t] for t in times), decades=4)
    with style.figure(out / f"{name}_snapshots", 1.9) as figure:
        panels = figure.subplots(1, len(times), sharey=True)
        for axes, letter, t in zip(panels, "ABCDE", times, strict=True):
            painted = _paint(axes, images[t], norm)
            axes.set(title=f"{letter}: $t = {t}$", xlabel="$x$", xticks=[0, 1], yticks=[0, 1])
        panels[0].set_ylabel("$y$")
        bar = pictures.colour_bar(panels[-1], painted, "conductivity $c$")
        bar.set_ticks(LogLocator(numticks=9))
    if name == "branching":
        with style.figure(out / "branching_final", 3.9, 4.7) as figure:
            axes = figure.add_subplot(xlabel="$x$", ylabel="$y$")
            pictures.colour_bar(axes, _paint(axes, images[times[-1]], norm), "conductivity $c$")
        _animate(images, norm, out / "branching.gif")


def _animate(images: dict[float, np.ndarray], norm: Any, path: Path) -> None:
    palette = colormaps[style.CONDUCTIVITY_MAP](np.arange(256), bytes=True)[:, :3].ravel().tolist()
    frames = []
    for t, image in images.items():
        frame = Image.fromarray((255 * np.asarray(norm(image[::-1]))).astype(np.uint8))
        frame = frame.resize((512, 512), Image.Resampling.NEAREST)
        ImageDraw.Draw(frame).text((420, 16), f"t = {t:g}", fill=0 if t < 15 else 255, font_size=22)
        frame.putpalette(palette)
        frames.append(frame)
    pauses = [150] * (len(frames) - 1) + [2000]
    with atomic.replacing(path) as draft:
        frames[0].save(draft, save_all=True, append_images=frames[1:], duration=pauses, loop=0)


def accuracy(plan: Plan, name: str, out: Path) -> None:
    histories = [plan.history(run) for run in plan.runs(name)]
    tolerances = [arguments["tolerance"] for _, arguments in plan.runs(name).values()]
    plateau = min(history["energy"][history["t"] >= 30].iloc[0] for history in histories)
    with style.figure(out / "network_accuracy", 2.6) as figure:
        whole, late = figure.subplots(1, 2)
        for index, history in enumerate(histories):
            look = style.line(index) | {"label": f"tolerance {tolerances[index]:g}"}
            curves.plot_history(whole, history, "energy", **look)
            after = history[history["t"] >= 30]
            relative = after.assign(energy=after["energy"] / plateau - 1)
            curves.plot_history(late, relative, "energy", **look)
        whole.set_xlim(0, 30)
        whole.legend()
        late.set_ylabel("$E / E(30) - 1$")


def errors(plan: Plan, name: str, out: Path) -> None:
    table = plan.table("convergence")
    export(table, out / "convergence")
    rates.draw_convergence(table, out / "convergence")


def _histories(plan: Plan, labels: dict[str, str], columns: tuple[str, ...], figure: Any) -> None:
    panels = figure.subplots(1, len(columns))
    for axes, column in zip(panels, columns, strict=True):
        for index, (run, label) in enumerate(labels.items()):
            look = style.line(index, marked=column == "newton_iterations")
            history = plan.history(run)
            # Equal iteration counts would hide each other, so each run is shifted a little.
            history["newton_iterations"] += 0.12 * (index - (len(labels) - 1) / 2)
            curves.plot_history(
                axes, history, column, label=f"{label} {totals(plan.summary(run))}", **look
            )
        axes.set_xscale("log")
    handles = [Line2D([], [], **style.line(index, marked=True)) for index in range(len(labels))]
    texts, columns_of_legend = panels[0].get_legend_handles_labels()[1], 4 if len(labels) < 5 else 3
    figure.legend(handles, texts, loc="outside lower center", ncols=columns_of_legend, title=TOTALS)


def relaxation(plan: Plan, name: str, out: Path) -> None:
    for case in RELAXATION_CASES:
        labels = {}
        for level in range(plan.levels):
            run = f"{case}-{level}"
            labels[run] = f"level {level}, $p$-energy {plan.summary(run)['p_energy']:.5f}"
        with style.figure(out / f"{case.lower()}_flow", 2.9, 8.4) as figure:
            _histories(plan, labels, ("dt", "p_energy", "mismatch", "newton_iterations"), figure)


def tc6(plan: Plan, name: str, out: Path) -> None:
    labels = {f"TC6-{p}": f"$p = {p}$" for p in EXPONENTS}
    with style.figure(out / "tc6_flow", 2.9) as figure:
        _histories(plan, labels, ("dt", "mismatch", "newton_iterations"), figure)

    state = final_state(plan.path(f"TC6-{EXPONENTS[-1]}"))
    cells, defect = state.cells, r"|\nabla u_h|^2 - c_h^{\gamma - 1}"
    panels = {
        "$c_h$": (cells.c, 6),
        f"${defect}$, largest size in the cell": (np.abs(state.pointwise).max(axis=1), 4),
        rf"$\pi_h({defect})$, size": (np.abs(state.projected), 12),
    }
    with style.figure(out / "tc6_fields", 5.7) as figure:
        first, *others = figure.subplots(2, 2).ravel()
        pictures.colour_bar(first, pictures.paint_pressure(first, cells))
        first.set_title("$u_h$")
        for axes, (title, (values, decades)) in zip(others, panels.items(), strict=True):
            norm = pictures.log_scale(values, decades=decades)
            pictures.colour_bar(axes, pictures.paint_cells(axes, cells.corners, values, norm=norm))
            axes.set_title(title)


def graph_limit(plan: Plan, name: str, out: Path) -> None:
    table = plan.table("graph_limit")
    tables.write_table(table, table.filter(regex="^[rn]$|ratio"), out / "graph_limit")
    draw_limits(table, out / "graph_limit")


PAINTERS = {
    "network": network,
    "branching": network,
    "accuracy": accuracy,
    "errors": errors,
    "relaxation": relaxation,
    "tc6": tc6,
    "graph-limit": graph_limit,
}
