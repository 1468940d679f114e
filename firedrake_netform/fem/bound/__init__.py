"""A guaranteed bound on the error in the energy, by convex duality (Prager and Synge, 1947).

`quadrature` holds fields at the points of each cell. `equilibration` makes a flux that balances the
source, `duality` measures its gap, `descent` lowers that, and `enclosure` puts these together.
"""
