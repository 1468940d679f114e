"""Private: the same model on a graph, without Firedrake.

`tables` reads and checks a graph, and `loads` adds several loads. `medium` serves the solvers, with
a `laplacian` and its `multigrid`. `adaptation` solves with growth and `random_loads`, and `search`
among `trees`. `pipes` have a flux law. `solving` has `solve_graph`, with its `parameters` and the
`watching` of its steps, and `output` has the result.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
