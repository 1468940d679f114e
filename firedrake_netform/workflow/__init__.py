"""Private: the drivers that take a problem to a result and an output folder.

`solve` has `solve`, `evolve`, `resume` and `load`, and `studies` tabulates many solves. Both use a
`Run`: one problem on one mesh. `levels` and `adapt` choose the meshes, and `start` gets an initial
guess from a coarser one.
`folder` writes the output, `identity` and `checksums` compare runs, and `catalog` finds a problem
by name or file. `interruption` handles Ctrl-C in a study. `mixed_form` gives users the UFL forms.
`settings` checks the arguments of a run, and `afterwards` sets up the problem of a result again.
"""
