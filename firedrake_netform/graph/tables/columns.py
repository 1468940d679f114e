"""Which column of a user's table is which."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ...errors import InputError, nearest, unknown

#: These common headings are accepted in place of the required ones.
USUAL = {
    ("id",): ("node", "node_id", "name", "label"),
    ("from", "to"): (
        "source target", "u v", "node1 node2", "from_node to_node", "from_id to_id", "start end",
        "start_node end_node", "src dst", "tail head",
    ),
}  # fmt: skip


def folded(heading: Any) -> str:
    return re.sub(r"[\s_]", "", str(heading).casefold())


@dataclass(frozen=True)
class Columns:
    """A table's columns. `chosen` maps some to the user's headings, where "-" negates one."""

    kind: str
    required: Sequence[str]
    numeric: Sequence[str]
    chosen: Mapping[str, Any] = field(default_factory=dict)

    @property
    def known(self) -> list[str]:
        return list(dict.fromkeys([*self.required, *self.numeric]))

    def matched(self, headings: Sequence[Any]) -> dict[str, Any]:
        """Map the name of each column that is present to its heading in the table."""
        by_folded = {folded(heading): heading for heading in reversed(headings)}
        found: dict[str, Any] = {}
        for name in self.known:
            wanted = self.chosen.get(name, name)
            for heading in (wanted, str(wanted).removeprefix("-" * (name in self.numeric))):
                if heading in headings:
                    found.setdefault(name, heading)
                elif folded(heading) in by_folded:
                    found.setdefault(name, by_folded[folded(heading)])
        taken = {found[name] for name in self.chosen if name in found}
        found = {
            name: its for name, its in found.items() if name in self.chosen or its not in taken
        }
        for names in USUAL:
            if len(usual := self._usual(names, found, by_folded)) == 1:
                found |= zip(names, usual[0], strict=True)
        return found

    def _usual(self, names: tuple[str, ...], found: dict, by_folded: dict) -> list[list]:
        if not all(
            name in self.required and name not in found | dict(self.chosen) for name in names
        ):
            return []
        options = (
            [by_folded.get(folded(word)) for word in words.split()] for words in USUAL[names]
        )
        return [
            option for option in options if None not in option and not {*option} & {*found.values()}
        ]

    def missing(self, headings: Sequence[Any]) -> list[str]:
        found = self.matched(headings)
        needless = ["source"] if "fixed_pressure" in found and "source" not in self.chosen else []
        return [
            n for n in dict.fromkeys([*self.required, *self.chosen]) if n not in [*found, *needless]
        ]

    def complaint(self, table: str, headings: Sequence[Any]) -> InputError:
        """Return the error for a table that has `missing` columns."""
        missing, shown = self.missing(headings), [each for each in headings if each != ""]
        wanted = " and ".join(repr(self.chosen.get(name, name)) for name in missing)
        by_folded = {folded(heading): heading for heading in shown}
        rivals = [
            o for names in USUAL for o in self._usual(names, self.matched(headings), by_folded)
        ]
        hint = f" It could be {' or '.join('/'.join(map(str, o)) for o in rivals)}." * bool(rivals)
        if self.kind == "nodes" and not EDGES.missing(headings):
            hint += " These look like the edges, which come second."
        guess = nearest(missing[0], map(str, shown)) or "NAME"
        sign = " What flows in is positive, so turn a demand's sign: source=-demand."
        return InputError(
            f"{table} has no column {wanted}, and needs one. It has {shown}.{hint} Rename it, or "
            f"say which it is: --column {shlex.quote(f'{missing[0]}={guess}')}, or "
            f"columns={{{missing[0]!r}: {guess!r}}}." + sign * ("source" in missing)
        )

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with a copy of each of these columns under its own name."""
        if len(table) and self.missing(list(table)):
            raise self.complaint(table.attrs.get("file", f"The table of {self.kind}"), list(table))
        result = table.copy()
        for name, heading in self.matched(list(table)).items():
            values, wanted = table[heading], str(self.chosen.get(name))
            if wanted.startswith("-") and folded(wanted) != folded(heading):
                numbers = pd.to_numeric(values, errors="coerce")
                values = (0.0 - numbers).where(numbers.notna(), values)
            if name in table and not table[name].equals(values) and table[name].dropna().any():
                result[f"original {name}"] = table[name]
            result[name] = values
        return result


NODES = Columns("nodes", ("id", "source"), ("x", "y", "z", "source", "fixed_pressure"))
EDGES = Columns("edges", ("from", "to"), ("length", "initial_conductivity"))
#: A column of the edges only under a law, since other tables may mean something else by it.
COEFFICIENT = "coefficient"


def choose(
    chosen: Mapping[str, Any] | None, further: Sequence[str] = ()
) -> tuple[Columns, Columns]:
    """The columns of the nodes and of the edges, with the user's choice of headings.

    `further` are columns of numbers that the edges must have, since a parameter names them.
    """
    if not isinstance(chosen := chosen or {}, Mapping):
        raise InputError(f"columns must be a dict such as {{'length': 'km'}}, not {chosen!r}.")
    tables = NODES, EDGES
    if COEFFICIENT in chosen:  # with the heading None, it may be absent
        tables = NODES, replace(EDGES, numeric=(*EDGES.numeric, COEFFICIENT))
        chosen = {name: its for name, its in chosen.items() if (name, its) != (COEFFICIENT, None)}
    further = [name for name in further if name not in tables[1].known]
    tables = NODES, replace(tables[1], numeric=(*tables[1].numeric, *further))
    chosen = {name: name for name in further} | dict(chosen)
    known = [*tables[0].known, *tables[1].known]
    for name in (name for name in chosen if name not in known):
        turned = f" Ours comes first: {chosen[name]}={name}." * (chosen[name] in known)
        raise InputError(f"{unknown('column', name, known)}{turned}")
    nodes, edges = (
        replace(table, chosen={name: its for name, its in chosen.items() if name in table.known})
        for table in tables
    )
    return nodes, edges
