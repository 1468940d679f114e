"""Private: veins as a network with numbers. It reads a result, and never solves.

`measure` is the entry. `from_field` and `from_picture` hand the pixels of the veins to `tracing`,
and `from_graph` joins a graph's edges. All build with `chains`, and end in a `network`, which has
`roots`, `areoles`, a `geometry`, the `laws` of its branching, `pipes` and a `picture`.
`comparison` sets several side by side.
"""
