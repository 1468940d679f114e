"""Private: the statement of a problem, independent of any solver.

A `problem` has `parameters`, `conditions` and `values`, and `spelling` and `idle` detect mistakes
in it. A `signature` tells whether its data have changed. Its sinks may have a `fluctuation`.
`model` converts any kind of problem to a `Model`, whose constitutive law is one of the `laws`.
`rules` makes such a law of a user's rule of adaptation.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
