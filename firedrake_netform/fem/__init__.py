"""Private: a problem on a mesh, as Firedrake forms and PETSc solves.

Start with `forms`, which states the model in UFL. `medium` gives the solvers what they ask of a
mesh, from the `data`, the `assembly`, the linear `terms` and the linear solver in `linalg`.
`implicit_step` is the flow's time step, `evolution` advances u in time, `eigen` is inverse
iteration, and `analysis` post-processes. `compiled` builds the few loops that are written in C.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
