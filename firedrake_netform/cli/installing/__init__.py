"""`netform setup`, and a clone's `.venv`.

`installer` builds Firedrake into an `environment` in `stages`, on a PETSc from `conda` or on one
built with `apt` for a `system`. `startup` stands in for activating a conda environment, and
`bootstrap` creates a clone's `.venv`.
"""
