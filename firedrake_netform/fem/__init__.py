"""Private: a problem on a mesh, as Firedrake forms and PETSc solves.

Start with `forms`, which states the model in UFL. `discretisation` implements the solvers' `Medium`
interface from the `data`, the `assembly`, the linear `terms` and the linear solver in `linalg`.
`backward_euler` is the flow's time step, `evolution` advances u in time, `eigen` is inverse
iteration, and `analysis` post-processes. `compiled` builds the few loops that are written in C.
"""

from ..moved import old_modules_of

__getattr__ = old_modules_of(__name__)
