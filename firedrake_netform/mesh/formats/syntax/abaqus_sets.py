"""The numbers, sets and surfaces of an Abaqus model. Each instance has its own."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

from ..raw import Elements, Group, RawMesh, leave_out, vertices
from .abaqus_cards import Card

SIDE = re.compile(r"[SE]\d|SPOS|SNEG|END[12]")


class Sets:
    """The positions of the nodes, or of the elements, by their numbers and their sets' names.

    Abaqus ignores case, and the first spelling is kept. The model itself is the instance "".
    """

    def __init__(self) -> None:
        self.count = 0
        self.numbered: dict[str, dict[int, int]] = {}
        self.named: dict[tuple[str, str], tuple[str, str, list[int]]] = {}

    def define(self, card: Card, numbers: list[int]) -> None:
        card.defined = range(self.count, self.count + len(numbers))
        own = self.numbered.setdefault(card.instance.upper(), {})
        own.update(zip(numbers, card.defined, strict=True))
        self.count += len(numbers)

    def add(self, card: Card, option: str, members: list[int] | range) -> None:
        if name := card.options.get(option):
            key = card.instance.upper(), name.upper()
            self.named.setdefault(key, (card.instance, name, []))[2].extend(members)

    def scope(self, card: Card) -> str:
        """Whose numbers a card means. With a single instance, it need not say."""
        named = card.options.get("INSTANCE", card.instance).upper()
        if named and named not in self.numbered and "INSTANCE" in card.options:
            raise ValueError(f"it uses the instance {named}, which has no mesh")
        return named or (next(iter(self.numbered)) if len(self.numbered) == 1 else "")

    def members(self, scope: str, word: str) -> list[int]:
        """What a number or a set's name stands for, which may have its instance before a dot."""
        if word.removeprefix("-").isdecimal():  # a set may list numbers that are not in use
            found = self.numbered.get(scope, {}).get(int(word))
            return [] if found is None else [found]
        word = word.upper().replace('"', "")
        for key in filter(self.named.__contains__, [(scope, word), ("", word)]):
            return self.named[key][2]
        prefix, _, rest = word.partition(".")
        if rest and (prefix in self.numbered or "." in rest):  # the assembly's name may come first
            return self.members(prefix if prefix in self.numbered else scope, rest)
        raise ValueError(f"it uses the set {word}, which it has not defined")

    def listed(self, card: Card) -> list[int]:
        scope, found = self.scope(card), []
        known = self.numbered.get(scope, {})
        for row in card.rows():
            if "GENERATE" in card.options:
                span = range(int(row[0]), int(row[1]) + 1, int([*row, ""][2] or 1))
                shorter, longer = sorted([span, known], key=len)
                found += [known[number] for number in shorter if number in longer]
            else:
                found += [at for word in filter(None, row) for at in self.members(scope, word)]
        return found


def add_groups(path: Path, mesh: RawMesh, cards: list[Card], nodes: Sets, elements: Sets) -> None:
    table = Elements(mesh.blocks)
    for card in cards:
        if card.keyword == "NSET" and "ELSET" in card.options:
            blocks = table.pick(elements.members(elements.scope(card), card.options["ELSET"]))
            nodes.add(card, "NSET", [at for block in blocks for at in block.nodes.flat])
        elif card.keyword in ("NODE", "NSET"):
            nodes.add(card, "NSET", card.defined or nodes.listed(card))
        elif card.keyword in ("ELEMENT", "ELSET"):
            listed = elements.listed(card) if card.keyword == "ELSET" else card.defined
            elements.add(card, "ELSET", listed)
    mesh.groups = [
        Group("element set", [name, instance], table.pick(members))
        for instance, name, members in elements.named.values()
        if not name.startswith("_")  # Abaqus makes such sets only to define a surface
    ]
    mesh.node_sets = [
        Group("node set", [name, instance], vertices(members))
        for instance, name, members in nodes.named.values()
    ]
    for card in (card for card in cards if card.keyword == "SURFACE"):
        names, kind = [card.options["NAME"], card.instance], card.options.get("TYPE", "ELEMENT")
        rows = [(row[0], row[-1].upper()) for row in card.rows()]
        if kind.upper() == "NODE":
            members = [at for word, _ in rows for at in nodes.members(nodes.scope(card), word)]
            mesh.node_sets.append(Group("surface", names, vertices(members)))
        elif kind.upper() == "ELEMENT" and all(SIDE.fullmatch(side) for _, side in rows):
            by_side: dict[str, list[int]] = {}
            for word, side in rows:
                by_side.setdefault(side, []).extend(elements.members(elements.scope(card), word))
            blocks = [block for side, its in by_side.items() for block in table.sides(its, side)]
            mesh.groups.append(Group("surface", names, blocks))
        else:
            leave_out(path, f"the surface {names[0]!r}, which does not list sides of elements,")
    _qualify(mesh.groups + mesh.node_sets)


def _qualify(groups: list[Group]) -> None:
    """Turn [name, instance] into `instance.name`, and keep the bare name where it is unique."""
    owners = Counter(name for name, _ in {tuple(map(str.upper, group.names)) for group in groups})
    for group in groups:
        name, instance = group.names
        is_unique = not instance or owners[name.upper()] == 1
        group.names = [name] * is_unique + [f"{instance}.{name}"] * bool(instance)
