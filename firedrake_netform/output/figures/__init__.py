"""Pictures, all in one `style`.

`pictures` draws fields, with `arrows` for a vector. `curves` plots tables, and `panels` arranges
both in a figure. `movie` shows the growth of a network, with each frame drawn as a `raster`.
"""
