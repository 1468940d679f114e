"""Pictures, all in one `style`.

`pictures` draws fields under their `titles`, with `arrows` for a vector, and `plotting` adds what a
user may ask for. `curves` plots histories and `rates` errors, and `panels` arranges all these in a
figure. `movie` shows the growth of a network, as `frames` that are each a `raster`. Space is
seen from one of the `views`, and a mesh there by its `projection`, a solid's through `voxels`.
"""
