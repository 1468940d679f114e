"""A mesh's tagged facets and cells, and the names that stand for the tags."""

from __future__ import annotations

import numbers
from typing import Any, Literal
from urllib.parse import quote, unquote

import firedrake as fd
import numpy as np

from ..errors import InputError, nearest
from ..parallel import anywhere

Kind = Literal["boundary", "region"]
LABELS: dict[Kind, str] = {"boundary": "Face Sets", "region": "Cell Sets"}
WHOLE_BOUNDARY = "on_boundary"


def name_tag(plex: Any, kind: Kind, name: str, tag: int) -> None:
    """Record a name as an empty label: PETSc carries those through refinement and checkpoints."""
    plex.createLabel(f"netform:{kind}:{tag}:{quote(name, safe='')}")


def names(mesh: fd.MeshGeometry, kind: Kind) -> dict[str, list[int]]:
    plex = mesh.topology_dm
    found: dict[str, list[int]] = {}
    for label in sorted(plex.getLabelName(i) for i in range(plex.getNumLabels())):
        if label.startswith(f"netform:{kind}:"):
            _, _, tag, name = label.split(":")
            found.setdefault(unquote(name), []).append(int(tag))
    return found


def tags(mesh: fd.MeshGeometry, kind: Kind) -> list[int]:
    plex = mesh.topology_dm
    local = plex.getLabelIdIS(LABELS[kind]).indices if plex.hasLabel(LABELS[kind]) else []
    return sorted({int(tag) for part in mesh.comm.allgather(list(local)) for tag in part})


def resolve(mesh: fd.MeshGeometry, kind: Kind, key: Any) -> list[int | str]:
    """The tags that a tag, a name or a tuple of them stands for."""
    known_tags, known_names = tags(mesh, kind), names(mesh, kind)
    resolved: list[int | str] = []
    for part in key if isinstance(key, tuple) else (key,):
        if kind == "boundary" and part == WHOLE_BOUNDARY:
            resolved.append(part)
        elif isinstance(part, numbers.Integral) and part in known_tags:
            resolved.append(int(part))
        elif part in known_names and set(known_names[part]) <= set(known_tags):
            resolved.extend(known_names[part])
        else:
            used = [name for name, its in known_names.items() if set(its) <= set(known_tags)]
            choices = [*([WHOLE_BOUNDARY] if kind == "boundary" else []), *used]
            guess = nearest(str(part), choices)
            raise InputError(
                f"The mesh has no {kind} {part!r}.{f' Did you mean {guess!r}?' if guess else ''}"
                f" It has the names {choices} and the tags {known_tags}."
            )
    return list(dict.fromkeys(resolved))


def facets(mesh: fd.MeshGeometry, tag: int | str) -> np.ndarray:
    """This rank's facets with a tag, as DMPlex points."""
    plex = mesh.topology_dm
    label, value = ("exterior_facets", 1) if tag == WHOLE_BOUNDARY else (LABELS["boundary"], tag)
    if not plex.getStratumSize(label, value):
        return np.empty(0, dtype=int)
    points = plex.getStratumIS(label, value).indices
    first, end = plex.getHeightStratum(1)
    return points[(first <= points) & (points < end)]


def sides(mesh: fd.MeshGeometry, tag: int | str) -> tuple[bool, bool]:
    """Whether a tag has facets on the boundary, and whether it has some inside the domain."""
    outside = np.isin(facets(mesh, tag), facets(mesh, WHOLE_BOUNDARY))
    return anywhere(mesh.comm, outside), anywhere(mesh.comm, ~outside)


def subdomain(tag: int | str) -> int | str:
    """The tag as a UFL measure takes it."""
    return "everywhere" if tag == WHOLE_BOUNDARY else tag
