"""Private: the statement of a problem, independent of any solver.

A `problem` has `parameters`, `conditions` and `values`, and `spelling` and `idle` detect mistakes
in it. A `signature` tells whether its data have changed. Its sinks may have a `fluctuation`.
`model` converts any kind of problem to a `Model`, whose constitutive law is one of the `laws`.
"""

from ..moved import old_modules_of

__getattr__ = old_modules_of(__name__)
