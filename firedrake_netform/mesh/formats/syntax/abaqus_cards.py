"""An Abaqus input file as keywords with their options and data."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..raw import text_of, unsupported

#: These make or move nodes and elements.
GENERATORS = re.compile(r"NGEN|NFILL|NCOPY|NMAP|ELGEN|ELCOPY|IMPORT|SYMMETRICMODELGENERATION")
#: A keyword line may end in a comma even if data follow, so only an option continues it.
OPTION = re.compile(r"[A-Za-z][\w ]*=|(GENERATE|INTERNAL|UNSORTED)\s*(,|$)", re.IGNORECASE)


@dataclass
class Card:
    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)
    instance: str = ""
    #: The positions of the nodes or elements that it defines.
    defined: range = range(0)

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [word.strip(' \t"') for word in line.rstrip(", \t").split(",")]

    def reals(self, width: int) -> np.ndarray:
        """The first numbers of each line. Those left out are 0."""
        rows = ([*row, *[""] * width][:width] for row in self.rows())
        numbers = (float(word.upper().replace("D", "E") or 0) for row in rows for word in row)
        return np.fromiter(numbers, float).reshape(-1, width)


def _read(path: Path, cards: list[Card], within: tuple[Path, ...]) -> None:
    if path.resolve() in within:
        raise ValueError(f"*INCLUDE makes {path.name} a part of itself")
    within = (*within, path.resolve())
    heading = ""
    for line in filter(None, map(str.strip, text_of(path).split("\n"))):
        if line.startswith("**"):
            continue
        if heading.endswith(",") and OPTION.match(line):
            heading += line
        elif line.startswith("*"):
            _open(heading, cards, within)
            heading = line
        else:
            _open(heading, cards, within)
            heading = ""
            cards[-1].lines.append(line)
    _open(heading, cards, within)


def _open(heading: str, cards: list[Card], within: tuple[Path, ...]) -> None:
    """Start the card of a keyword line, and read the file that it names."""
    if not heading:
        return
    keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', heading)
    pairs = (word.partition("=") for word in words)
    options = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
    card = Card("".join(keyword[1:].upper().split()), options)
    if GENERATORS.fullmatch(card.keyword):
        advice = "Give a file that lists all nodes and elements."
        raise unsupported(within[0], f"*{card.keyword}", advice)
    if card.keyword != "INCLUDE":
        cards.append(card)
    if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.options:
        name = card.options["INPUT"].replace("\\", "/")
        found = [each.parent / name for each in within if (each.parent / name).exists()]
        if not found:
            raise ValueError(f"*{card.keyword} needs the file {name}, which is not there")
        _read(found[0], cards, within)


def cards_of(path: Path) -> list[Card]:
    """Each *INSTANCE with its part's cards and its own, and last the model as a nameless one."""
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    model = scope = list[Card]()
    _read(path, cards := [Card("", {})], ())
    for card in cards:
        if card.keyword == "PART":
            scope = parts.setdefault(card.options.get("NAME", "").upper(), [])
        elif card.keyword == "INSTANCE":
            if card.options.get("PART", "").upper() not in parts:
                raise unsupported(path, f"an *INSTANCE without its part, {card.options}")
            instances.append((card, scope := list(parts[card.options.get("PART", "").upper()])))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope = model
        else:
            scope.append(card)
    unplaced = [(Card("INSTANCE", {"NAME": name}), its) for name, its in parts.items()]
    return [
        replace(card, instance=instance.options.get("NAME", ""))
        for instance, its in [*(instances or unplaced), (Card("INSTANCE", {}), model)]
        for card in (instance, *its)
    ]
