"""What `cli.graph_files` had up to release 0.3."""

from __future__ import annotations

from functools import wraps
from typing import Any

from ..cli.graph_files import solve
from ..graph.output.folder import OUTPUTS, holds_a_graph, load

__all__ = ["OUTPUTS", "holds_a_graph", "load", "run"]


@wraps(solve)
def run(*arguments: Any, **flags: Any) -> dict[str, Any]:
    return solve(*arguments, **flags).summary
