"""The path a, b, c with a flux of 1."""

import pandas as pd

NODES = pd.DataFrame({"id": list("abc"), "source": [1.0, 0, -1]})
EDGES = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "length": [1.0, 3]})
