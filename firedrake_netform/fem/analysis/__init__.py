"""Post-processing of a solution.

`norms` measures errors, `estimator` computes error indicators for adaptivity, `resolution` tests
whether the mesh resolves a network, and `transfer` gives an initial guess on another mesh.
`fluxes` gives the flux and the inflows.
"""
