"""Abaqus and CalculiX, with their instances, element sets, node sets and surfaces.

meshio drops surfaces, and ignores coordinate systems and where instances are placed.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import cosdg, sindg

from .raw import Block, RawMesh, unsupported
from .syntax.abaqus_cards import Card, cards_of
from .syntax.abaqus_sets import Sets, add_groups

#: The families of elements, and their shapes by the number that follows the family's name.
FAMILIES = {
    "(?:D?C|DCC|AC|QE?C?|EM?C|FC|COH|GK)3D|SC|CSS": {
        4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron", 6: "wedge",
        15: "wedge", 5: "pyramid",
    },
    "CPS|CPEG?|CG?AX|(?:DCC?|AC|EMC|COH|WARP)(?:2D|AX)|D?S|STRI|(?:M|SFM|R)3D": {
        3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad",
    },
    "(?:T|RB?)[23]D|(?:DCC?|AC)1D|RAX|DCCAX": {2: "line", 3: "line"},
}  # fmt: skip
#: Beams and axisymmetric shells are named after their order. A further node turns a beam's section.
CURVES = {
    "(?:B|PIPE|ELBOW)[23][13]|(?:D?S|MG?|SFMG?)AX1|FRAME[23]D": 2,
    "(?:B|PIPE|ELBOW)[23]2|(?:D?S|MG?|SFMG?)AX2|D$": 3,
}
SIDES = {
    "line": "",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "wedge": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}


def _element_type(path: Path, kind: str) -> tuple[str, int]:
    for family, shapes in FAMILIES.items():
        found = re.match(rf"(?:{family})(\d+)", kind.replace("STRI65", "STRI6"))
        if found and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    for family, count in CURVES.items():
        if re.match(family, kind):
            return "line", count
    raise unsupported(path, f"elements of the type {kind}", "Remove them.")


def _sides(shape: str) -> dict[str, str]:
    sides = SIDES[shape].split()
    labels = {f"{letter}{i}": side for i, side in enumerate(sides, 1) for letter in "SE"}
    whole = {"line": "01", "triangle": "012", "quad": "0123"}.get(shape)
    labels |= dict.fromkeys(("SPOS", "SNEG"), whole) if whole else {}
    return labels | ({"END1": "0", "END2": "1"} if shape == "line" else {})


def _frame(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the axes that a *SYSTEM gives."""
    (a, b), (c, _) = np.vstack([card.reals(6), np.zeros((2, 6))])[:2].reshape(2, 2, 3)
    if len(next(card.rows(), [])) <= 3:
        return a, np.eye(3)
    z = np.cross(b - a, c - a) if card.lines[1:] else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, b - a)
    axes = np.array([np.cross(y, z), y, z])
    if not y.any():
        raise ValueError("the points of a *SYSTEM give no axes")
    return a, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """An *INSTANCE is translated, and then turned about the axis from a to b."""
    shift, turn = np.vstack([instance.reals(7), np.zeros((2, 7))])[:2]
    a, b, degrees = turn[:3], turn[3:6], turn[6]
    if not degrees:
        return points + shift[:3]
    rotation = Rotation.from_rotvec(degrees * (b - a) / np.linalg.norm(b - a), degrees=True)
    return a + rotation.apply(points + shift[:3] - a)


def _points(path: Path, cards: list[Card], nodes: Sets) -> np.ndarray:
    points = [np.empty((0, 3))]
    for card in cards:
        if card.keyword == "INSTANCE":
            instance, origin, axes = card, np.zeros(3), np.eye(3)
        elif card.keyword == "SYSTEM":
            origin, axes = _frame(card)
        elif card.keyword == "NODE":
            numbers, x, y, z = card.reals(4).T
            if (system := card.options.get("SYSTEM", "R").upper()) == "C":
                x, y = x * cosdg(y), x * sindg(y)
            elif system != "R":
                raise unsupported(path, f"*NODE, SYSTEM={system}", "Use SYSTEM=R or C.")
            points.append(_placed(origin + np.column_stack([x, y, z]) @ axes, instance))
            nodes.define(card, numbers.astype(int).tolist())
    return np.vstack(points)


def _block(path: Path, card: Card, nodes: Sets, elements: Sets) -> Block:
    kind, scope = card.options["TYPE"].upper(), nodes.scope(card)
    shape, count = _element_type(path, kind)
    numbers, listed, row = [], [], list[str]()
    for words in card.rows():  # an element may take several lines
        row += words
        if len(row) > 1 + count + (shape == "line"):
            break
        if len(row) > count:
            if kind != "D" or "0" not in row:  # CalculiX's inlets and outlets have no length
                numbers.append(int(row[0]))
                listed += [(nodes.members(scope, word) or [-1])[0] for word in row[1 : 1 + count]]
            row = []
    if row:
        raise ValueError(f"the {kind} numbered {row[0]} does not have {count} nodes")
    elements.define(card, numbers)
    order = [0, 2, 1] if (shape, count) == ("line", 3) else slice(None)
    return Block(shape, np.array(listed, int).reshape(-1, count)[:, order], sides=_sides(shape))


def read(path: Path) -> RawMesh:
    cards, nodes, elements = cards_of(path), Sets(), Sets()
    mesh = RawMesh(_points(path, cards, nodes), [])
    for card in cards:
        if card.keyword == "ELEMENT" and card.lines:
            mesh.blocks.append(_block(path, card, nodes, elements))
    add_groups(path, mesh, cards, nodes, elements)
    return mesh
