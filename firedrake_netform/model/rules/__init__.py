"""A network's `Dynamics` from one of `nf.rules`, or from a user's `Cost` or `Rule`.

`stated` reads it into `formulas`, and tells what kind it is. The classes in `numerical` evaluate
these on arrays, and take their derivatives by `dual` numbers.
"""
