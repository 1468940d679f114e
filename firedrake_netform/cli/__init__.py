"""Private: the `netform` command, with its flags, messages and exit codes.

`commands` has the commands with their `flags`, and `console` turns exceptions into messages.
`studies` has the commands that make tables.
`graph_files` and `vein_files` go from files to a folder. `installing` sets up Firedrake.
None imports Firedrake until it must.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
