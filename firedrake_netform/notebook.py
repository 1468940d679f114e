"""Private: how results look in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any


def summary_table(title: str, summary: Mapping[str, Any], keys: Iterable[str]) -> str:
    """HTML for those of `keys` that the summary has."""
    if not summary.get("converged", True):
        title += ": not converged"
    shown = [key for key in (*keys, "warning") if key in summary]
    rows = "".join(f"<tr><th>{key}</th><td>{_text(summary[key])}</td></tr>" for key in shown)
    return f'<table><thead><tr><th colspan="2">{escape(title)}</th></tr></thead>{rows}</table>'


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else escape(str(value))
