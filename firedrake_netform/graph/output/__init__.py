"""A graph's `result`, its `picture` and movie, and its `folder`."""
