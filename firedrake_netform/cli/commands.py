"""The `netform` command. Firedrake is imported inside the commands, so that --help is instant."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .. import __version__, _compat
from ..errors import InputError
from ..output.terminal import say
from .console import reporting
from .flags import (
    FOLDER,
    assignments,
    configured,
    first_u,
    given,
    initial,
    level,
    mesh_flags,
    movie,
    numbers_in,
    out_folder,
    picture_flags,
    reading,
    report,
    run_folder,
    solver_flags,
    times,
    tolerance,
    view,
    with_titles,
)
from .graphs import graph, pipes
from .studies import convergence, sweep


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def main() -> None:
    """Transport networks and the p-Laplace equation, on Firedrake.

    PROBLEM is a built-in name (see `netform list`), file.py, or file.py:Class.
    """


def _new_folder(name: str) -> Path:
    from mpi4py.MPI import COMM_WORLD

    from ..output import atomic

    return COMM_WORLD.bcast(atomic.unused_folder(name))


@main.command()
@reporting(firedrake=False)
def setup() -> None:
    """Build Firedrake into this Python environment.

    In a conda environment its libraries come from conda-forge, without root, and elsewhere from
    apt. NETFORM_SETUP=conda or NETFORM_SETUP=apt picks the way.
    """
    from .installing import installer

    installer.setup(say)


@main.command("list")
@reporting()
def list_problems() -> None:
    """Show the problems, their parameters and the solver presets."""
    from ..fem.linalg import presets
    from ..workflow import catalog

    say("Problems")
    for name, cls in catalog.built_in().items():
        values = " ".join(f"{key}={value}" for key, value in cls().parameters.items())
        say(f"  {name:<18}{(cls.__doc__ or '').splitlines()[0]}\n  {'':<18}{values}")
    say(f"\nPresets\n  {'auto':<18}{presets.AUTO}")
    for name, preset in presets.PRESETS.items():
        say(f"  {name:<18}{preset.description}")


@main.command()
@click.argument("problem")
@solver_flags
@level
@tolerance
@times
@initial
@click.option("--adapt", type=int, metavar="CELLS", help="Refine triangles up to this many.")
@click.option("--accuracy", type=float, help="Refine until the guaranteed error is this small.")
@movie
@with_titles
@run_folder
@reporting()
def run(problem: str, settings: tuple[str, ...], times: str, out: Path, **flags: Any) -> None:
    """Solve one problem, and write its fields, history and pictures."""
    from ..workflow import catalog, solve

    case = configured(catalog.find(problem), settings)
    flags["initial"] = flags["initial"] and solve.load(flags["initial"])
    out = out or _new_folder(case.name)
    report(
        solve.solve(case, times=numbers_in(times, "--times"), out=out, **given(flags)).summary, out
    )


@main.command()
@click.argument("problem")
@click.option(
    "--times", required=True, metavar="T1,T2,...", help="Keep u then, and end at the last."
)
@click.option("--initial", metavar="NUMBER|METHOD|RUN", help="u at t = 0. Default: `exact`.")
@click.option("--dt", type=float, help="Take fixed steps of at most this length.")
@click.option(
    "--tolerance", type=float, help="The relative error in one step, if there is no --dt."
)
@mesh_flags
@level
@click.option("--movie", is_flag=True, help="Write u as growth.gif.")
@with_titles
@run_folder
@reporting()
def evolve(
    problem: str,
    settings: tuple[str, ...],
    times: str,
    initial: str | None,
    out: Path,
    **flags: Any,
) -> None:
    """Follow a p-Laplace problem, or one of any flux law, in time.

    --initial may name a method of the problem that takes x, or the folder of an earlier run.
    """
    from ..workflow import catalog, solve

    reading(initial)
    case = configured(catalog.find(problem), settings)
    u, out = first_u(case, initial), out or _new_folder(case.name)
    report(
        solve.evolve(case, u, numbers_in(times, "--times"), out=out, **given(flags)).summary, out
    )


@main.command()
@click.argument("problem")
@mesh_flags
@level
@run_folder
@reporting()
def eigenvalue(problem: str, settings: tuple[str, ...], out: Path, **flags: Any) -> None:
    """Find the first eigenvalue and eigenfunction of a p-Laplace problem."""
    from ..workflow import catalog, solve

    case = configured(catalog.find(problem), settings)
    out = out or _new_folder(f"{case.name}-eigenvalue")
    report(solve.eigenvalue(case, out=out, **flags).summary, out)


@main.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--set", "settings", multiple=True, metavar="t_end=T", help="Run on to a later time.")
@reporting()
def resume(folder: Path, settings: tuple[str, ...]) -> None:
    """Go on from a run's last checkpoint."""
    from ..model.parameters import NetworkParameters
    from ..workflow import solve

    if others := set(assignments(settings)) - {"t_end"}:
        raise InputError(f"Only t_end can change in a resumed run, not {', '.join(others)}.")
    t_end = configured(NetworkParameters, settings).t_end if settings else None
    report(solve.resume(folder, t_end).summary, folder)


for command in (convergence, sweep, graph, pipes):
    main.add_command(command)


@main.command()
@click.argument("experiments", nargs=-1, metavar="[EXPERIMENT]...")
@click.option("--quick", is_flag=True, help="Small meshes: all of it in a few minutes.")
@click.option("--redraw", is_flag=True, help="Draw from finished runs, and solve nothing.")
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: results, or runs/paper-quick.")
@click.option("--runs", type=FOLDER, metavar="DIR", help="Where the runs' folders go.")
@reporting()
def paper(
    experiments: tuple[str, ...], quick: bool, redraw: bool, out: Path | None, runs: Path | None
) -> None:
    """Reproduce the paper: its figures, and a report with a verdict on each claim.

    EXPERIMENT is network, branching, accuracy, errors, relaxation, tc6, graph-limit or report.
    The default is all. Finished runs are not repeated. They are kept in runs/paper, which is
    inside --out if that is given.
    """
    from ..paper.experiments import Plan
    from ..paper.reproduce import reproduce

    runs = runs or (out or Path()) / "runs" / ("paper-quick" if quick else "paper")
    out = out or (runs if quick else Path("results"))
    reproduce(experiments, Plan(runs, quick), out, solve=not redraw)


@main.command()
@click.argument("folder", type=FOLDER, metavar="RUN|PICTURE")
@picture_flags
@click.option("--root", multiple=True, metavar="X,Y[,Z]", help="Where it is fed. Repeatable.")
@view
@reporting(firedrake=False)
def veins(folder: Path, root: tuple[str, ...], **flags: Any) -> None:
    """Measure the veins of a picture, or of a run on a mesh or a graph.

    PICTURE is a PNG, TIFF or JPEG. The results are tables, GraphML, and an overlay to check.
    On a graph, --root may be a node's id.
    """
    from . import vein_files

    report(*vein_files.measure(folder, root, **given(flags)))


@main.command()
@click.argument("paths", nargs=-1, required=True, type=FOLDER, metavar="FOLDER|PICTURE...")
@picture_flags
@click.option("--dpi", type=float, help="In place of --pixel. Lengths are then in millimetres.")
@reporting(firedrake=False)
def scans(paths: tuple[Path, ...], **flags: Any) -> None:
    """Measure each leaf in a folder of pictures, into one table with a row for each.

    Each leaf also gets a folder with its own tables and an overlay to check. A file that cannot
    be measured gets a row with the error, and the exit status is then 1.
    """
    from . import scan_files

    raise click.exceptions.Exit(scan_files.measure(paths, **given(flags)))


@main.command()
@click.argument("networks", nargs=-1, required=True, metavar="[NAME=]NETWORK...")
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: a new folder in runs/.")
@reporting(firedrake=False)
def compare(networks: tuple[str, ...], out: Path | None) -> None:
    """Set networks side by side, in a table and a figure of measures that do not depend on scale.

    NETWORK is a picture, a run, or a folder that `netform veins` has written.
    """
    from ..output import atomic
    from ..output.tabular import tables
    from ..venation import comparison
    from . import vein_files

    out = out or atomic.unused_folder("compare")
    say(tables.to_text(comparison.compare(vein_files.named(networks), out=out / "compare")))


@main.command()
@click.option("--quick", is_flag=True, help="Tiny meshes: a check that it all runs.")
@out_folder("results")
@reporting()
def adaptivity(quick: bool, out: Path) -> None:
    """Compare adaptive with uniform meshes on TC6, and the estimate with the true error."""
    from ..paper.adaptivity import study

    say(f"{study(out, quick)}\nWritten to {out / 'adaptivity.md'}")


@main.command("vein-study")
@click.option("--quick", is_flag=True, help="Tiny meshes: a check that it all runs.")
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: results, or runs/veins-quick.")
@reporting()
def vein_study(quick: bool, out: Path | None) -> None:
    """Grow one network on four meshes, with diffusion and without, and compare the veins.

    Finished runs are not repeated. They are kept in runs/veins.
    """
    from ..paper.vein_study import study

    runs = Path("runs") / ("veins-quick" if quick else "veins")
    out = out or (runs if quick else Path("results"))
    say(f"{study(runs, out, quick)}\nWritten to {out / 'veins.md'}")


@main.command("model-study")
@click.option("--quick", is_flag=True, help="Tiny meshes: a check that it all runs.")
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: results, or runs/models-quick.")
@reporting()
def model_study(quick: bool, out: Path | None) -> None:
    """Grow one source's veins under the scalar, vector and tensor models and Facca's rule."""
    from ..paper.model_study import study

    out = out or Path("runs/models-quick" if quick else "results")
    say(f"{study(out, quick)}\nWritten to {out / 'models.md'}")


__getattr__ = _compat.old_names_in(__name__)
