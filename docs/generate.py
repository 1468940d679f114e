"""`make docs`: the reference from the docstrings, and the manual's pictures from their code."""

from __future__ import annotations

import inspect
import re
import shutil
import tempfile
from contextlib import chdir
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

import firedrake_netform as nf

DOCS = Path(__file__).resolve().parent
PICTURES = {
    "tutorial-mesh": "runs/plate/fields.png",
    "tutorial-veins": "runs/tree/measured.png",
    "tutorial-leaf": "runs/leaves/compare.png",
    "tutorial-phases": "runs/phases.png",
}
SECTIONS = {
    "Solving": "solve eigenvalue evolve solve_graph resume load",
    "A guaranteed error": "error_bound ErrorBound",
    "The equations": "forms Forms",
    "Studies and tables": "convergence sweep average plot contact_sheet errors rates "
    "export to_latex",
    "Results": "Result GraphResult veins Veins",
    "Pictures": "read_image Picture compare",
    "Stating a problem": "PLaplaceProblem FluxProblem NetworkProblem RuleProblem "
    "TensorNetworkProblem VectorNetworkProblem read_mesh",
    "Conditions and sources": "Dirichlet Flux Robin At PointSources Reaction Obstacle Storage "
    "Loads Fluctuating",
    "Flux laws": "Law laws.Power laws.Carreau laws.Bingham laws.HerschelBulkley "
    "laws.MinimalSurface laws.Table laws.Anisotropic laws.Shifted",
    "Rules of adaptation": "Rule Cost rules.Metabolic rules.Facca rules.Tero "
    "rules.RonellenfitschKatifori",
    "Built-in problems": "TC1 TC2 TC3 TC4 TC5 TC6 Torsion Network BranchingNetwork "
    "TensorNetwork Leaf",
    "Errors": "InputError ConvergenceError",
}
#: The members that users call or override.
MEMBERS = {
    "Result": "flux inflow at sample along plot",
    "FluxProblem": "law",
    "RuleProblem": "rule",
    "GraphResult": "graph at plot draw",
    "Veins": "plot write",
    "Picture": "mesh graph",
    "Forms": "energy residual step time_step",
    "PLaplaceProblem": "mesh source boundary exact initial_conductivity exponent flux_coefficient "
    "exact_flux name parameters replace check",
}
INTRODUCTION = """# Reference

This page lists what is public in Python: every name of `import firedrake_netform as nf`, with its \
arguments and members. Everything else is private, including every module below the package but \
`laws` and `rules`, and may change in any release. What releases 0.1 and 0.2 already had \
[keeps working](contributing.md#what-stays-stable) all the same.

`make docs` writes this page from the docstrings.
"""


def run_page(page: Path) -> dict[str, Any]:
    """Run a page's Python blocks in the working directory, and return their variables."""
    Path("examples").symlink_to(DOCS.parent / "examples")
    names: dict[str, Any] = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    return names


def _call(name: str, thing: Any) -> str:
    if inspect.isclass(thing) and hasattr(thing, "parameters"):
        return name + repr(thing()).removeprefix(name)
    is_made_by_us = name in ("Forms", "Picture", *SECTIONS["Results"].split()) and inspect.isclass(
        thing
    )
    if is_made_by_us or name.endswith("Error") or isinstance(thing, property | cached_property):
        return name
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(thing).parameters.values()
        if argument.name != "self"
    ]
    return name + re.sub(r"<mpi4py.*?>", "COMM_WORLD", str(inspect.Signature(arguments)))


def _markdown(thing: Any) -> str:
    """A line that starts with names and a colon describes arguments, and becomes an item."""
    text = re.sub(r"\n +", " ", inspect.getdoc(thing) or "")
    text = re.sub(r"^([a-z_, ]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    text = re.sub(r"(?<!\n)\n(?!\n|- `)", " ", text)
    return re.sub(r"(`.*?`)|([*<])", lambda found: found[1] or "\\" + found[2], text)


def reference() -> str:
    parts = [INTRODUCTION.rstrip()]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        things = {name: attrgetter(name)(nf) for name in names.split()}
        things |= (
            {"errors": nf.__getattr__("errors")} if "errors" in things else {}
        )  # not the module
        if title in ("Conditions and sources", "Flux laws", "Built-in problems"):
            rows = (
                f"| `{_call(name, thing)}` | {' '.join(_markdown(thing).split())} |"
                for name, thing in things.items()
            )
            parts.append("\n".join(["| Name | Meaning |", "|---|---|", *rows]))
            continue
        for name, thing in things.items():
            call = _call(name, thing)
            parts += [f"### {name}", *[f"`{call}`"] * (call != name), _markdown(thing)]
            members = {each: getattr(thing, each) for each in MEMBERS.get(name, "").split()}
            items = (
                f"- `.{_call(each, member)}`: " + re.sub(r"\n+(- )?", _nested, _markdown(member))
                for each, member in members.items()
            )
            parts += ["\n".join(items)] * bool(members)
    return "\n\n".join(parts) + "\n"


def _nested(found: re.Match) -> str:
    return "\n  - " if found[1] else " "


if __name__ == "__main__":
    (DOCS / "reference.md").write_text(reference())
    for name, picture in PICTURES.items():
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            run_page(DOCS / f"{name}.md")
            shutil.copy(picture, DOCS.parent / f"results/{name}.png")
            for sheet in Path("runs").glob("sheet.png"):
                shutil.copy(sheet, DOCS.parent / f"results/{name}-sheet.png")
    plt.rcParams["figure.max_open_warning"] = 0
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        run_page(DOCS / "gallery.md")
        (gallery := DOCS.parent / "results/gallery").mkdir(exist_ok=True)
        for drawn in Path().glob("*.png"):
            # A palette makes the files a third as large.
            Image.open(drawn).convert("RGB").quantize().save(gallery / drawn.name, optimize=True)
