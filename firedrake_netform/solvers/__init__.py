"""Private: nonlinear solvers in NumPy and SciPy, for both meshes and graphs.

`medium` defines their interface to a mesh or a graph, and `nodal` holds the nodal data. Every
solver is an `iteration.Solver`. `choice` picks one. Those in `stationary` find a steady state, and
those in `transient` integrate the gradient flow of the `energy`. `optimality` tests a solution node
by node, using `cell_gradients`, and `table_range` whether it stays within a measured law.
"""

from ..moved import old_modules_of

__getattr__ = old_modules_of(__name__)
