"""`make docs`: runs the manual's code, and renews the output and the pictures that it shows."""

from __future__ import annotations

import io
import re
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent
RESULTS = DOCS.parent / "results"
#: A block of Python, and what the page shows as its output.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```output\n(.*?)```\n)?", re.DOTALL)
#: By page, the name of each picture in `RESULTS`, and the file that the page's code writes.
PICTURES = {
    "tutorial-paper": {
        "tutorial-paper.png": "tc2.png",
        "tutorial-paper-flow.png": "flow.png",
        "tutorial-paper-rates.png": "runs/rates.png",
    },
    "tutorial-equation": {"tutorial-equation.png": "duct.png"},
    "tutorial-rule": {
        "tutorial-rule-runs.png": "two.png",
        "tutorial-rule.png": "phases.png",
        "tutorial-rule-leaf.png": "leaf.png",
    },
    "tutorial-leaf": {
        "tutorial-leaf-veins.png": "runs/leaves/veins.png",
        "tutorial-leaf.png": "runs/leaves/compare.png",
    },
    "tutorial-veins": {"tutorial-veins.png": "runs/tree/measured.png"},
    "tutorial-phases": {
        "tutorial-phases.png": "runs/phases.png",
        "tutorial-phases-sheet.png": "runs/sheet.png",
    },
    "gmsh": {"gmsh.png": "runs/plate/fields.png"},
    "gallery": {
        f"gallery/{name}": name
        for name in re.findall(r"gallery/(.*?png)", (DOCS / "gallery.md").read_text())
    },
}


def run_page(page: Path, shows_output: bool = False) -> dict[str, Any]:
    """Run a page's Python blocks in the working directory, and return their variables."""
    Path("examples").symlink_to(DOCS.parent / "examples")
    names: dict[str, Any] = {"__name__": "__main__"}

    def with_output(block: re.Match) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        output = re.sub(r" +\n", "\n", printed.getvalue())
        return f"```python\n{block[1]}```\n" + f"\n```output\n{output}```\n" * bool(output)

    text = BLOCK.sub(with_output, page.read_text())
    if shows_output:
        page.write_text(text)
    return names


def main(pages: list[str]) -> None:
    import matplotlib.pyplot as plt
    from PIL import Image

    plt.rcParams["figure.max_open_warning"] = 0
    for page in pages:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            run_page(DOCS / f"{page}.md", shows_output=True)
            for name, drawn in PICTURES[page].items():
                # A palette makes the files a third as large.
                Image.open(drawn).convert("RGB").quantize().save(RESULTS / name, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(PICTURES))
