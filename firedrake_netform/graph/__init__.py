"""The network model on a graph. Only `triangulation` and `limit` need Firedrake."""
