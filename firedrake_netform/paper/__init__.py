"""Private: the paper's experiments, figures and claims.

`experiments` plans and runs them, `snapshots` reads their fields, `figures` draws, `claims` judges
and `report` writes the page. `triangulation` and `graph_limit` check the paper's derivation.
`vein_study` compares the veins on several meshes, and `model_study` under several models.
"""
