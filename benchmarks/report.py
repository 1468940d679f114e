"""The benchmark's plot, and its page with the targets judged from the rows."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from firedrake_netform.output import atomic, style, tables

METHODS = ("steady", "Newton", "Newton, continued", "Kacanov", "plain flow")
COLUMNS = [
    "case", "p", "cells", "ranks", "method", "preset", "outcome", "linear_solves",
    "krylov_iterations", "seconds", "peak_mb", "solve_seconds", "t", "steps", "failed_steps",
    "energy", "diffusion", "tolerance", "error_largest", "error_final",
]  # fmt: skip
Verdict = tuple[str, str, str, bool]


def _speed_ups(rows: pd.DataFrame, methods: tuple[str, ...]) -> pd.Series:
    """For each case, the best baseline's time over ours, as (ratio, text)."""
    ratios = {}
    for (case, p, cells), group in rows.groupby(["case", "p", "cells"]):
        ours = group.loc[group["method"] == "steady", "seconds"].item()
        theirs = group[group["method"].isin(methods) & (group["outcome"] != "failed")]
        if len(theirs):
            best = theirs.loc[theirs["seconds"].idxmin()]
            ratio, bound = best["seconds"] / ours, "over " * (best["outcome"] == "stopped")
            ratios[f"{case}, p = {p:g}, {cells:,} cells"] = (ratio, f"{bound}{ratio:.1f}")
    return pd.Series(ratios, dtype=object)


def _at_least(what: str, ratios: pd.Series, target: float) -> Verdict:
    ordered = sorted(ratios.items(), key=lambda item: item[1][0])
    misses = [f"{text} ({case})" for case, (ratio, text) in ordered if ratio < target]
    measured = f"{ordered[0][1][1]} to {ordered[-1][1][1]}" if ordered else "it always fails"
    measured += f"; short in {len(misses)} of {len(ordered)}: {'; '.join(misses)}" * bool(misses)
    return what, f"at least {target:g}", measured, not misses


def _at_most(what: str, value: float, target: float) -> Verdict:
    return what, f"at most {target:g}", f"{value:.3g}", value <= target


def _p_laplace_targets(table: pd.DataFrame) -> Iterator[Verdict]:
    rows = table[table["part"].isin(["small", "large"])]
    own = rows[(rows["method"] == "steady, own stop") & (rows["case"] == "TC6")]
    for (part, above), group in own.groupby(["part", own["p"] > 2]):
        what = f"Linear solves, TC6, p {'>' if above else '<'} 2, {group['cells'].max():,} cells"
        most = group["linear_solves"].where(group["outcome"] == "ok", float("inf")).max()
        yield _at_most(what, most, 30 if part == "small" and above else 40)
    if len(high := rows[rows["p"] >= 20]):
        for name, methods, target in (
            ("Kacanov", METHODS[3:4], 3),
            ("the better Newton", METHODS[1:3], 2),
            ("the plain flow", METHODS[4:], 10),
        ):
            yield _at_least(f"Speed-up over {name}, p >= 20", _speed_ups(high, methods), target)
    if len(low := rows[rows["p"] < 20]):
        yield _at_least("Speed-up over the best baseline, p < 20", _speed_ups(low, METHODS[1:]), 1)


def _flow_targets(table: pd.DataFrame) -> Iterator[Verdict]:
    for case, group in table[table["part"] == "networks"].groupby("case"):
        ours, plain = (group[group["method"] == m].iloc[0] for m in ("flow", "plain flow"))
        ratio = plain["seconds"] / ours["seconds"]
        bound = "" if plain["outcome"] == "ok" else "over "
        yield (
            f"Speed-up of {case} over the plain form",
            "at least 3",
            f"{bound}{ratio:.1f}",
            ratio >= 3,
        )
        failed = 100 * ours["failed_steps"] / (ours["steps"] + ours["failed_steps"])
        yield _at_most(f"Failed steps of {case}, in %", failed, 5)
    for case, group in table[table["part"] == "diffusion"].groupby("case"):
        without, diffusing = group["seconds"] / group["steps"]
        yield _at_most(
            f"Cost of a step with diffusion over one without, {case}", diffusing / without, 2
        )
    if len(tensor := table[table["part"] == "tensor"]):
        ratio = tensor["seconds"].iloc[0] / tensor["seconds"].iloc[1]
        is_met = ratio >= 5 and (tensor["outcome"] == "ok").all()
        yield (
            "Speed-up of TensorNetwork over ex30, as accurate",
            "at least 5",
            f"{ratio:.1f}",
            is_met,
        )
    scaling = table[table["part"] == "scaling"]
    if len(scaling):
        step = scaling.set_index(["method", "ranks", "cells"])["solve_seconds"].sort_index()
        ours = step["flow", 1]
        for name, ratios, target in (
            ("a Newton step over the plain form", step["plain flow", 1] / ours, 2),
            ("two ranks over one", ours / step["flow", 2], 1.5),
        ):
            for cells, ratio in ratios.dropna().items():
                what = f"Speed-up of {name}, {cells:,} cells"
                yield what, f"at least {target}", f"{ratio:.2f}", ratio >= target
        per_cell = ours / ours.index
        what = (
            f"Growth of the time per cell and solve, {ours.index[0]:,} to {ours.index[-1]:,} cells"
        )
        yield _at_most(what, per_cell.iloc[-1] / per_cell.iloc[0], 1.5)
        yield _at_most("Peak memory there, in GB", scaling["peak_mb"].max() / 1024, 4)
    for row in table[table["part"] == "graph"].itertuples():
        seconds = row.seconds if row.outcome == "ok" else float("inf")
        yield _at_most(f"Seconds for {row.case}, {row.cells:,} edges", seconds, 60)


def draw(table: pd.DataFrame, stem: Path) -> None:
    cases = table[(table["case"] == "TC6") & table["method"].isin(METHODS)]
    sizes = list(cases.groupby("cells"))
    with style.figure(stem, 2.6 * len(sizes) + 0.6) as figure:
        grid = figure.subplots(len(sizes), 2, squeeze=False)
        for (cells, rows), pair in zip(sizes, grid, strict=True):
            for axes, column in zip(pair, ("linear_solves", "seconds"), strict=True):
                for index, method in enumerate(METHODS):
                    mine, look = rows[rows["method"] == method], style.line(index, marked=True)
                    done = mine[column].where(mine["outcome"] == "ok")
                    axes.loglog(mine["p"], done, label=method, **look)
                    look |= {"linestyle": "none", "markerfacecolor": "white"}
                    axes.loglog(mine["p"], mine[column].where(mine["outcome"] == "stopped"), **look)
                    look |= {"marker": "x"}
                    axes.loglog(mine["p"], mine[column].where(mine["outcome"] == "failed"), **look)
                axes.set(xlabel="$p$", ylabel=column.replace("_", " "))
                axes.set_title(f"TC6, {cells:,} cells")
                axes.grid()
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=len(METHODS),
            title="hollow: stopped before it converged;  cross: failed",
        )


def write(table: pd.DataFrame, out: Path) -> str:
    """Returns the targets as text."""
    verdicts = [*_p_laplace_targets(table), *_flow_targets(table)]
    targets = pd.DataFrame(verdicts, columns=["Measure", "Target", "Measured", "Met"])
    targets["Met"] = targets["Met"].map({True: "yes", False: "**no**"})
    page = [
        "# Benchmark\n",
        "Written by `make benchmark`. [The method](../docs/performance.md) is in the manual.\n",
        f"Hardware: {'; '.join(table['hardware'].unique())}.\n",
        "## Targets\n",
        tables.to_markdown(targets),
    ]
    if (table["case"] == "TC6").any():
        draw(table, out / "benchmark")
        page.append("![Linear solves and seconds against p](benchmark.png)\n")
    for part, rows in table.groupby("part", sort=False):
        shown = rows[[column for column in COLUMNS if column in rows]].dropna(axis=1, how="all")
        page += [f"## Part: {part}\n", tables.to_markdown(shown)]
    atomic.write_text(out / "benchmark.md", "\n".join(page))
    return "\n".join(" | ".join(row) for row in targets.to_numpy())
