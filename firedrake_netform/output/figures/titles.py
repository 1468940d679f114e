"""What pictures call the fields and the axes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from ... import laws
from ...errors import InputError, unknown
from .curves import label_of

OF_A_NETWORK = {
    "u": "pressure $u$",
    "c": "conductivity $c$",
    "flux": "size of the flux",
    "contact": "contact set",
    "force": "force of the obstacle",
    "stored": "stored quantity",
} | {axis: f"${axis}$" for axis in "xyz"}
OF_ANY_LAW = {"u": "solution $u$", "c": "coefficient $c$"}
#: By the kinds of law that have them.
OF_LAWS = {
    laws.Carreau | laws.Bingham | laws.HerschelBulkley: {
        "u": "velocity $u$",
        "c": "viscosity $c$",
        "flux": "shear stress",
    },
    laws.MinimalSurface: {"u": "height $u$", "c": "cosine $c$ of the slope"},
}


def of_law(stated: Any) -> dict[str, str]:
    """The names that suit a flux law, or a dict of these by region. A network's law is None."""
    parts = stated.values() if isinstance(stated, dict) else [stated]
    shared = (names for kind, names in OF_LAWS.items() if all(isinstance(p, kind) for p in parts))
    return {} if stated is None else dict(next(shared, OF_ANY_LAW))


def checked(texts: Any, what: str, further: Iterable[str] = ()) -> dict[str, str]:
    """The user's `names` or `units`. A fault must show now, and not after a long solve."""
    if not isinstance(texts := {} if texts is None else texts, Mapping):
        raise InputError(f"`{what}` must be a dict such as {{'u': '...'}}, not {texts!r}.")
    for key, text in texts.items():
        if key not in (known := [*OF_A_NETWORK, *further]):
            raise unknown(f"field in `{what}`,", key, known)
        try:
            if is_math_text(str(text)):
                MathTextParser("path").parse(str(text))
        except ValueError:
            raise InputError(
                f"Matplotlib cannot set {text!r}. For a plain dollar sign, write \\$."
            ) from None
    return {key: str(text) for key, text in texts.items()}


def titles(names: Mapping[str, str], units: Mapping[str, str]) -> dict[str, str]:
    """Those of the fields and axes, and of any columns of the history that are named here."""
    named = {key: label_of(key) for key in units} | OF_A_NETWORK | dict(names)
    return {
        key: f"{name} ({units[key]})" if units.get(key) else name for key, name in named.items()
    }
