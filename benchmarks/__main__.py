"""Run parts of the benchmark, and write benchmark.csv and its page."""

from __future__ import annotations

import os
import platform
import re
from pathlib import Path

import click

from firedrake_netform.cli.console import reporting
from firedrake_netform.errors import unknown
from firedrake_netform.output.terminal import say


def hardware() -> str:
    cpu = dict(re.findall(r"(.+?)\t+: (.*)", Path("/proc/cpuinfo").read_text()))
    name = cpu.get("model name", platform.machine())
    if "cpu family" in cpu:  # virtual machines give several generations one name
        name += f" (family {cpu['cpu family']}, model {cpu['model']})"
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{name}, {os.cpu_count()} cores, {memory:.0f} GB"


@click.command()
@click.argument("names", nargs=-1, metavar="[PART]...")
@click.option("--quick", is_flag=True, help="Tiny meshes: a check that it all runs.")
@click.option("--out", type=click.Path(path_type=Path), help="Default: results, or runs/benchmark.")
@reporting()
def main(names: tuple[str, ...], quick: bool, out: Path | None) -> None:
    """Time the package beside its peers. The parts that are not named keep their rows.

    The default parts are those of the page in results/. Any other writes to runs/benchmark.
    """
    import pandas as pd

    from firedrake_netform.output import atomic, ownership
    from firedrake_netform.output.tabular import tables

    from . import report
    from .parts import PARTS

    for name in set(names) - set(PARTS):
        raise unknown("part", name, PARTS)
    for name in names or report.PAGE:
        folder = out or Path("results" if name in report.PAGE and not quick else "runs/benchmark")
        atomic.require_room(path := folder / "benchmark.csv")
        kept = dict(list(tables.read_csv(path).groupby("part"))) if path.exists() else {}
        rows = []
        for row in PARTS[name](quick):
            rows.append({"part": name, **row, "hardware": hardware()})
            shown = ("case", "p", "cells", "method", "preset", "outcome", "linear_solves")
            say(f"{name}: {', '.join(str(row.get(key)) for key in shown)}, {row['seconds']:.2f} s")
        kept[name] = pd.DataFrame(rows)
        parts = dict.fromkeys(
            [*report.PAGE, *(PARTS if out or name not in report.PAGE or quick else ())]
        )
        table = pd.concat([kept[part] for part in parts if part in kept], ignore_index=True)
        with ownership.results(folder).writing():
            tables.write_csv(table.dropna(axis=1, how="all"), path)
            say(f"{report.write(table, folder)}\nWritten to {folder}")


if __name__ == "__main__":
    main()
