"""Each tutorial as a Jupyter notebook, which its page on the site offers."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from .generate import BLOCK, PICTURES

PICTURE = re.compile(r'^(?:!\[.*\]\(|<img src=")\.\./results/(.*?\.png).*$', re.MULTILINE)
LOCAL_LINK = re.compile(r"\[([^\]]*)\]\((?!http)[^)]*\)")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook(name: str, text: str) -> Any:
    """It stands alone: its pictures are those of its own run, and links to the manual are text."""
    parts, cells = BLOCK.split(text), []
    for prose, code in zip(parts[::3], [*parts[1::3], ""], strict=True):
        first, *others = PICTURE.split(LOCAL_LINK.sub(_without_target, prose))
        cells.append(new_markdown_cell(first.strip()))
        for picture, rest in zip(others[::2], others[1::2], strict=True):
            shown = f'Image("{PICTURES[name][picture]}", width=700)'
            cells += [new_code_cell(shown), new_markdown_cell(rest.strip())]
        cells.append(new_code_cell(code.strip()))
    start = new_code_cell("%matplotlib agg\nfrom IPython.display import Image")
    cells = [cells[0], start, *(cell for cell in cells[1:] if cell.source)]
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _without_target(link: re.Match) -> str:
    return link[0] if link.string[link.start() - 1] == "!" else link[1]


def offer(app: Any, page: str, source: list[str]) -> None:
    """Write a tutorial's notebook beside its page, and link to it below the first paragraph."""
    if (name := Path(page).name).startswith("tutorial-"):
        (file := Path(app.outdir, f"{page}.ipynb")).parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook(name, source[0]), file)
        link = f'<a href="{file.name}" download>download them as a notebook</a>'
        source[0] = source[0].replace("\n## ", f"\nRun the blocks in order, or {link}.\n\n## ", 1)
