"""Private: the drivers that take a problem to a result and an output folder.

`solve` has `solve`, `evolve`, `resume` and `load`. They use a `Run`: one problem on one mesh,
which `completing` takes to its end. A run may be `watching` its steps. `settings` checks its
arguments, `levels` and `adapt` choose the meshes, and `start` gets an initial state from a coarser
one or from a result.

`folder` writes the output, with the result as it is `stored`. `identity` and `checksums` compare
runs, and `catalog` finds a problem by name or file. `afterwards` computes errors and fluxes, and
`mixed_form` gives users the UFL forms.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
