"""The lower layers of the readers.

Abaqus has `abaqus_cards` and `abaqus_sets`, Gmsh a `gmsh_stream`, and XDMF an `xdmf_document`.
`cell_arrays` has what VTK and XDMF share.
"""
