"""The targets of the parts that are not on the benchmark's page, judged from their rows."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

METHODS = ("steady", "Newton", "Newton, continued", "Kacanov", "plain flow")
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
            ratios[f"{case}, p = {p:g}, {cells:,.0f} cells"] = (ratio, f"{bound}{ratio:.1f}")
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
        what = f"Linear solves, TC6, p {'>' if above else '<'} 2, {group['cells'].max():,.0f} cells"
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
            f"Cost of a step with diffusion over one without, {case}", diffusing / without, 1.5
        )
    if len(leaves := table[table["part"] == "rules"]):
        for column, target in (("linear_solves", 1.2), ("seconds", 1.5)):
            built_in, own = leaves[column]
            what = f"Leaf's {column.replace('_', ' ')} under an nf.Cost, over the built-in cost's"
            yield _at_most(what, own / built_in, target)
    if len(sweeps := table[table["part"] == "workers"]):
        ratio = sweeps["seconds"].iloc[0] / sweeps["seconds"].iloc[1]
        yield "Speed-up of a sweep on two workers", "at least 1.7", f"{ratio:.2f}", ratio >= 1.7
    scaling = table[table["part"] == "scaling"]
    if len(scaling):
        step = scaling.set_index(["method", "ranks", "cells"])["solve_seconds"].sort_index()
        ours = step["flow", 1]
        for name, ratios, target in (
            ("a Newton step over the plain form", step["plain flow", 1] / ours, 2),
            ("two ranks over one", ours / step["flow", 2], 1.5),
        ):
            for cells, ratio in ratios.dropna().items():
                what = f"Speed-up of {name}, {cells:,.0f} cells"
                yield what, f"at least {target}", f"{ratio:.2f}", ratio >= target
        per_cell = ours / ours.index
        sizes = f"{ours.index[0]:,.0f} to {ours.index[-1]:,.0f} cells"
        what = f"Growth of the time per cell and solve, {sizes}"
        yield _at_most(what, per_cell.iloc[-1] / per_cell.iloc[0], 1.5)
        yield _at_most("Peak memory there, in GB", scaling["peak_mb"].max() / 1024, 4)


def _ratio(what: str, ratio: float, target: float, is_sound: bool = True) -> Verdict:
    measured = f"{ratio:.1f}" + ", but not as accurate" * (not is_sound)
    return what, f"at least {target:g}", measured, is_sound and ratio >= target


def _start_targets(table: pd.DataFrame) -> Iterator[Verdict]:
    seconds = table[table["case"] == "TC4"].set_index("method")["seconds"]
    for method, start in (("steady", "a cold"), ("coarse start", "a coarse")):
        if method in seconds:
            what = f"Speed-up over continued Newton, TC4, from {start} start"
            yield _ratio(what, seconds["Newton, continued"] / seconds[method], 1.5)
    rows = table[(table["part"] == "large") & (table["method"] == "coarse start, own stop")]
    for row in rows.tail(1).itertuples():
        what = f"Linear solves, TC6, p = {row.p:g}, {row.cells:,.0f} cells, from a coarse start"
        yield _at_most(what, row.linear_solves if row.outcome == "ok" else float("inf"), 20)
    for case, group in table[table["part"] == "graph_flow"].groupby("case"):
        (theirs, ours), (their_error, our_error) = group["seconds"], group["error_final"]
        what = f"Speed-up of the flow over first order, {case}"
        yield _ratio(what, theirs / ours, 10, our_error <= their_error)


def _release_targets(table: pd.DataFrame) -> Iterator[Verdict]:
    rows = table[table["part"] == "release"]
    for (case, p), group in rows.groupby(["case", "p"], dropna=False, sort=False):
        (theirs, ours), solves = group["seconds"], group["linear_solves"].iloc[1]
        if case == "TC6":
            yield _at_most(f"Linear solves, TC6, p = {p:g}, default settings", solves, 25)
        else:
            name, target = (case, 4) if pd.isna(p) else (f"{case}, p = {p:g}", 2.5)
            yield _ratio(f"Speed-up over release 0.2.0, {name}", theirs / ours, target)
    if len(rows := table[table["part"] == "time_steps"]):
        accurate = (
            rows[rows["error_final"] <= 0.01].sort_values("seconds").groupby("method").first()
        )
        ours, theirs = accurate.loc["flow"], accurate.loc["release"]
        what = "the 48 x 48 network to 1% in c"
        yield _ratio(f"Speed-up over release 0.2.0, {what}", theirs.seconds / ours.seconds, 10)
        yield _at_most(f"Linear solves, {what}", ours["linear_solves"], 450)
        default = rows[rows["tolerance"] == 1e-4].set_index("method")
        ours, theirs = default.loc["flow"], default.loc["release"]
        yield _at_most("Its error at the default tolerance, in %", 100 * ours["error_final"], 1)
        yield _at_most("Its linear solves there", ours["linear_solves"], theirs["linear_solves"])


def _law_targets(table: pd.DataFrame) -> Iterator[Verdict]:
    for case, group in table[table["part"] == "laws"].groupby("case", sort=False):
        ours, theirs = group.iloc[0], group.iloc[1:].query("outcome == 'ok'")
        what = f"Speed-up over Firedrake's Newton, {case}, {ours.cells:,.0f} cells"
        ratio = theirs["seconds"].min() / ours.seconds
        yield _ratio(what, ratio, 5) if len(theirs) else (what, "at least 5", "it fails", True)
    for case, group in table[table["part"] == "law_solves"].groupby("case", sort=False):
        most = group["linear_solves"].where(group["outcome"] == "ok", float("inf")).max()
        what = f"Linear solves, {case}, up to {group['cells'].max():,.0f} cells"
        yield _at_most(what, most, group["most_solves"].max())


def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    kinds = (_p_laplace_targets, _start_targets, _release_targets, _flow_targets, _law_targets)
    rows = [verdict for kind in kinds for verdict in kind(table)]
    targets = pd.DataFrame(rows, columns=["Measure", "Target", "Measured", "Met"])
    return targets.assign(Met=targets["Met"].map({True: "yes", False: "**no**"}))
