"""From the pixels of veins to a measured network. In space, a pixel is a voxel.

`field` finds them in a conductivity. `from_pixels` thins them to a `skeleton`, in space by
`thinning`, and `profiles` centres and measures its paths.
"""
