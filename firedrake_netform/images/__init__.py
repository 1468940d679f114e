"""Private: pictures of real networks. Only a picture's mesh and its values on one need Firedrake.

`picture` has `read_image`. It takes the pixels from `decoding`, with `tiff` and `layout`, their
meaning from `tones`, the veins from `segmentation`, and from the `blade` an `outline`. `tissue`
tells a photograph's tissue from its backdrop and its `lettering`. A picture is a `formula` in a
problem's data. `previews` and `distances` keep large pictures cheap.
"""
