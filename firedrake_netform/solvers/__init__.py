"""Private: nonlinear solvers in NumPy and SciPy, for both meshes and graphs.

A solver is given `data`, and works on a mesh or a graph through one of the `protocols`.
`base_medium` has what these two share, with their `components`. Every solver is an
`iteration.Solver`, and `choice` picks one. Those in `stationary` find a steady state, and those in
`transient` integrate the gradient flow of the `energy`. `poisson` finds the pressure under a given
c. `optimality` tests a solution node by node, using `cell_gradients`, and `table_range` whether it
stays within a measured law.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
