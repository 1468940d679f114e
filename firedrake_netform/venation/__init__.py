"""Private: veins as a network with numbers. It reads a result, and never solves.

`measure` is the entry. `from_field` finds the veins in c, as a `skeleton` whose paths `profiles`
centres and measures. `from_graph` joins a graph's edges. Both build with `chains`, and end in a
`network`, which has the `laws` of its branching and a `picture`.
"""
