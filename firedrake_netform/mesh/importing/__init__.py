"""From the raw mesh of a file to the arrays of one that Firedrake can build.

`conform` makes its cells of one kind, `checks` refuses faulty ones, `groups` numbers its boundaries
and regions, and `periodic` glues its sides.
"""
