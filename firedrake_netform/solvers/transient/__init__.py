"""The `flow` in time, its one-step `schemes` and `bdf2`, and `stepping` with its `step_size`."""
