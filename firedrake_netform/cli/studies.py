"""`netform convergence` and `netform sweep`, and the sweep of `netform graph --over`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from ..errors import ConvergenceError, InputError, unknown
from ..output.terminal import on_first_rank, say
from .console import reporting
from .flags import (
    assignments,
    configured,
    first_u,
    given,
    level,
    numbers_in,
    out_folder,
    reading,
    solver_flags,
    swept_values,
    tolerance,
)

resume = click.option("--resume", is_flag=True, help="Keep the rows that it has finished before.")


@dataclass
class Sweep:
    """The flags that say how a sweep is run, and what is made of its table."""

    workers: int | None
    resume: bool
    keep: bool
    veins: bool
    average: str | None
    plot: tuple[str, ...]
    sheet: bool

    def run(self, subject: Any, values: dict[str, list], out: Path, **arguments: Any) -> None:
        """Raises `ConvergenceError` at the end if a row has not converged."""
        from ..output.tabular import columns, study_files, tables
        from ..study.sweep import sweep

        if self.average not in (None, *values):
            raise unknown("value to average over", self.average, values)
        own: dict[str, Any] = {
            "out": out / "sweep",
            "workers": self.workers,
            "resume": self.resume,
            "keep": self.keep or self.sheet,
        }
        if self.veins:
            from ..venation.measure import veins

            own["measure"] = veins
        # A parameter of the problem takes the place of an argument of the same name.
        arguments = own | arguments | values
        table = sweep(subject, **arguments)
        if "out" in values:
            study_files.write_sweep(table, list(values), out)
        say(tables.to_text(columns.printed(table)))
        self._summarise(table, out)
        if not table["converged"].all():
            raise ConvergenceError(f"{(~table['converged']).sum()} of the solves did not converge.")

    def _summarise(self, table: Any, out: Path) -> None:
        from urllib.parse import quote

        from ..output.figures import style
        from ..output.ownership import Owner
        from ..output.tabular import tables
        from ..output.tabular.export import export
        from ..study import analysis, figures

        def save(figure: Any, name: str) -> None:
            with Owner(out).writing():
                style.save(figure, out / name)
            say(f"Written to {out / name}.png")

        if self.average:
            means = analysis.average(table, self.average)
            say(f"\n{tables.to_text(means)}")
            export(means, out / "means")
        if self.sheet:
            on_first_rank(partial(save, figures.contact_sheet(table), "sheet"))
        for column in self.plot:
            figure = figures.plot(table, column, over=self.average or "seed")
            on_first_rank(partial(save, figure, f"plot-{quote(column, '')}"))


def sweep_flags(command: Callable) -> Callable:
    """The command gets them as one argument, `sweep`."""

    @wraps(command)
    def call(**flags: Any) -> None:
        command(sweep=Sweep(*(flags.pop(each.name) for each in fields(Sweep))), **flags)

    for flag in (
        click.option("--sheet", is_flag=True, help="Keep the runs, and draw them side by side."),
        click.option("--plot", multiple=True, metavar="COLUMN", help="Plot it. Repeatable."),
        click.option("--average", metavar="NAME", help="Tabulate means over this value."),
        click.option("--veins", is_flag=True, help="Add the measures of each run's veins."),
        click.option("--keep", is_flag=True, help="Keep each run in a folder."),
        resume,
        click.option("--workers", type=int, metavar="N", help="Solve so many rows at once."),
    ):
        call = flag(call)
    return call


def warn_of_twice_given(swept: Iterable[str], single: Iterable[str]) -> None:
    for name in set(swept) & set(single):
        warnings.warn(f"The values of --over {name} replace the single one.", stacklevel=2)


@click.command()
@click.argument("problems", nargs=-1, required=True, metavar="PROBLEM...")
@partial(solver_flags, degrees=True)
@click.option("--levels", default=5, show_default=True, help="How many levels.")
@click.option("--bound", is_flag=True, help="Add the guaranteed bound on the error in the energy.")
@click.option("--t-end", type=float, metavar="T", help="Study `netform evolve` up to this time.")
@click.option("--dt", type=float, help="Its step on level 0. Default: T / 10.")
@click.option("--initial", metavar="NUMBER|METHOD", help="Its u at t = 0. Default: `exact`.")
@resume
@out_folder("results")
@reporting()
def convergence(
    problems: tuple[str, ...],
    settings: tuple[str, ...],
    degree: Any,
    initial: str | None,
    out: Path,
    **flags: Any,
) -> None:
    """Tabulate errors and rates under refinement, as CSV, LaTeX and a plot."""
    from ..output.tabular import columns, tables
    from ..study.convergence import convergence
    from ..workflow import catalog

    reading(initial)
    cases = [configured(catalog.find(problem), settings) for problem in problems]
    if initial:
        flags["initial"] = first_u(cases[0], initial)
        if cases[1:] and callable(flags["initial"]):
            raise InputError("With several problems, --initial takes only a number.")
    degrees = numbers_in(str(degree), "--degree", int)
    table = convergence(cases, degree=degrees, out=out / "convergence", **flags)
    say(tables.to_text(columns.printed(table)))


@click.command()
@click.argument("problem")
@click.option("--over", multiple=True, required=True, metavar="NAME=V1,V2,...", help="The values.")
@solver_flags
@level
@tolerance
@sweep_flags
@out_folder("results")
@reporting()
def sweep(
    problem: str,
    over: tuple[str, ...],
    settings: tuple[str, ...],
    sweep: Sweep,
    out: Path,
    **flags: Any,
) -> None:
    """Solve for each value of a parameter, into one table."""
    from ..workflow import catalog

    case = configured(catalog.find(problem), settings)
    values = {
        name: swept_values(case, name, text) for name, text in assignments(over, True).items()
    }
    if "degree" in values and flags.pop("degree") != 1:
        raise InputError("Give either --degree or --over degree=..., not both.")
    warn_of_twice_given(values, [*assignments(settings), *given(flags)])
    if flags["tolerance"] is None:
        del flags["tolerance"]
    sweep.run(case, values, out, **flags)
