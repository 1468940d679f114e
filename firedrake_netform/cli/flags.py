"""The flags that several commands share, the parsing of their values, and the closing report."""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..output.terminal import say
from .console import reporting

FOLDER = click.Path(path_type=Path)
settings = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter. Repeatable."
)
tolerance = click.option("--tolerance", type=float, help="The flow's relative error in one step.")
times = click.option("--times", metavar="T1,T2,...", default="", help="Keep the flow's state then.")
movie = click.option("--movie", is_flag=True, help="Write the flow's c as growth.gif.")
initial = click.option("--initial", type=FOLDER, metavar="RUN", help="Start from this run's c.")
column = click.option(
    "--column", multiple=True, metavar="OURS=YOURS", help="Name a column. Repeatable."
)
SWEPT_SETTINGS = {"degree": int, "tolerance": float}
level = click.option("--level", default=0, show_default=True, help="The level of refinement.")


def _view(_context: Any, _option: Any, text: str | None) -> Any:
    with reporting(firedrake=False):
        return text if text in (None, "slice") else tuple(numbers_in(str(text), "--view"))


view = click.option(
    "--view", callback=_view, metavar="ELEV,AZIM", help="In space, the eye's angles in degrees."
)


def with_titles(command: Callable) -> Callable:
    @wraps(command)
    def call(names: tuple[str, ...], units: tuple[str, ...], **flags: Any) -> None:
        with reporting(firedrake=False):
            titles = {"names": assignments(names), "units": assignments(units)}
        command(**titles, **flags)

    name = click.option(
        "--name", "names", multiple=True, metavar="FIELD=TEXT", help="A title in pictures."
    )
    unit = click.option(
        "--unit", "units", multiple=True, metavar="FIELD=TEXT", help="Its unit. Repeatable."
    )
    return name(unit(view(call)))


def with_tags(command: Callable) -> Callable:
    """Read the mesh here if further files hold its tags."""

    @wraps(command)
    def call(tags: tuple[str, ...], mesh: Any, **flags: Any) -> None:
        if tags:
            with reporting():
                from ..mesh.read import read_mesh

                if mesh is None:
                    raise InputError("--tags needs the mesh that they belong to, as --mesh FILE.")
                mesh = read_mesh(mesh, tags=tags)
        command(mesh=mesh, **flags)

    return call


def mesh_flags(command: Callable, degrees: bool = False) -> Callable:
    degree = click.option("--degree", default=1, metavar="K", help="The degree of u. Default: 1.")
    if degrees:
        degree = click.option(
            "--degree", default="1", metavar="K1,K2,...", help="The degrees of u. Default: 1."
        )
    command = with_tags(command)
    for flag in (
        click.option("--options", help="A preset's name, or PETSc options laid over the default."),
        click.option("--tags", multiple=True, metavar="FILE", help="The mesh's tags. Repeatable."),
        click.option("--mesh", metavar="FILE", help="A mesh file in place of the problem's mesh."),
        degree,
        settings,
    ):
        command = flag(command)
    return command


def solver_flags(command: Callable, degrees: bool = False) -> Callable:
    method = click.option(
        "--method", metavar="steady|flow|euler", help="Default: flow for networks."
    )
    return mesh_flags(method(command), degrees)


def picture_flags(command: Callable) -> Callable:
    for flag in (
        click.option(
            "--out", type=FOLDER, metavar="DIR", help="Default: a run's, or new in runs/."
        ),
        click.option(
            "--gap", type=float, metavar="LENGTH", help="Close a picture's gaps up to this."
        ),
        click.option("--mask", type=FOLDER, metavar="PICTURE", help="Measure where this is white."),
        click.option("--pixel", type=float, metavar="LENGTH", help="A pixel's length. Default: 1."),
        click.option("--polarity", metavar="light|dark", help="The tone of a picture's veins."),
        click.option("--threshold", type=float, help="A vein's least c, or contrast of 0 to 1."),
    ):
        command = flag(command)
    return command


def run_folder(command: Callable) -> Callable:
    overwrite = click.option("--overwrite", is_flag=True, help="Replace a different run there.")
    out = click.option("--out", type=FOLDER, metavar="DIR", help="Default: a new folder in runs/.")
    return out(overwrite(command))


def out_folder(default: str) -> Callable:
    return click.option("--out", type=FOLDER, default=default, show_default=True, metavar="DIR")


def assignments(words: tuple[str, ...], are_lists: bool = False) -> dict[str, str]:
    pairs = [word.partition("=") for word in words]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"Expected NAME=VALUE, not {name!r}.")
    found: dict[str, str] = {}
    for name, value in ((name.strip(), value.strip()) for name, _, value in pairs):
        if name in found and are_lists:
            value = f"{found[name]},{value}"
        elif found.get(name, value) != value:
            warnings.warn(f"{name}={value} replaces {name}={found[name]}.", stacklevel=1)
        found[name] = value
    return found


def configured(cls: Any, words: tuple[str, ...]) -> Any:
    return cls(**{name: cls.parse(name, text) for name, text in assignments(words).items()})


def first_u(case: Any, text: str | None) -> Any:
    """The value of --initial: a number, one of the problem's methods, or a run."""
    from ..model.spelling import accepts
    from ..model.time import stated, takes_time
    from ..workflow.solve import load

    with suppress(ValueError):
        return float(name := text or "exact")
    if not inspect.isroutine(method := getattr(case, name, None)):
        if not Path(name).exists():
            raise InputError(
                f"--initial takes a number, a method of {case.name} or a run, not {name!r}."
            )
        return load(name)

    def initial(x: Any) -> Any:
        if (
            not accepts(method, 1 + takes_time(case, name))
            or (value := stated(case, name, x)) is None
        ):
            raise InputError(
                f"{case.name} has no `{name}(self, x)` that gives u at t = 0. Give --initial."
            )
        return value

    return initial


def reading(method: str | None) -> None:
    """A method that a flag names is not idle."""
    warnings.filterwarnings("ignore", f".*`{re.escape(str(method))}` is ignored")


def numbers_in(text: str, flag: str, kind: type = float) -> list:
    try:
        return [kind(word) for word in text.replace(",", " ").split()]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {wanted} with commas between, not {text!r}.") from None


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def swept_values(
    case: Any, name: str, text: str, others: Mapping[str, type] = SWEPT_SETTINGS
) -> list:
    """`others` has the types of what may be swept beside the parameters."""
    if name in others and name not in case.parameters:
        return numbers_in(text, f"--over {name}", others[name])
    words = [word.strip() for word in text.split(",")]
    values = [case.parse(name, word) for word in words]
    if name not in case.parameters:
        case.replace(**{name: values[0]})  # raises the error that lists the parameters
    return values


def report(summary: dict[str, Any], out: Path) -> None:
    from ..output.tabular import tables

    say(f"{tables.summary_text(summary)}\nWritten to {out}")
    if "warning" in summary:
        say(f"Warning: {summary['warning']}", err=True)
