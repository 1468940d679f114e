"""The record of a checkpoint in an earlier format."""

from __future__ import annotations

from typing import Any


def upgraded(record: dict[str, Any], version: int) -> dict[str, Any]:
    """The record as the present format has it."""
    if version == 1:
        record["run"]["diffusion"] = 0.0
        record["run"]["settings"]["movie"] = False
    record["run"].setdefault("flux_coefficient", None)  # older releases had no such method
    if "extrapolates" in record["state"]:  # before format 3, every flow was of first order
        record["state"].setdefault("order", 1)
    if "packed" not in record:
        record["packed"], record["run"]["settings"]["degree"] = [], 1
    if version < 4:  # which knew the data only at t = 0, and only on the first mesh
        is_adapted = record["run"]["settings"].get("adapt")
        record["data"] = {"start": None if is_adapted else record["run"]["data"], "loads": []}
    return record
