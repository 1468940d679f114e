"""Private: many solves in one table.

`convergence` goes through the levels, and `sweep` through values, of a `function` or a `problem`
and perhaps on several `workers`. A `journal` keeps the finished rows through an `interruption`,
under a `fingerprint` of the study. `analysis` has rates and means, and `figures` draws a sweep.
"""
