"""The XML of an XDMF file, with its inclusions and references, and the arrays that it points to."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import h5py
import numpy as np

from ..raw import text_of, unsupported


def kind_of(element: Element, default: str = "") -> str:
    """XDMF 2 writes `GridType` and the like, and XDMF 3 may write `Type`."""
    key = element.tag.removeprefix("Data") + "Type"
    return element.get(key, element.get("Type", default)).lower()


def document_of(path: Path) -> Element:
    """The parent of the file's root, with each inclusion and reference replaced by its target."""
    document = Element("")
    document.append(fromstring(text_of(path)))

    @cache
    def select(href: str, pointer: str) -> list[Element]:
        source = document_of(path.parent / href) if href else document
        if steps := re.fullmatch(r"element\(/(.*)\)", pointer):
            for step in steps[1].split("/"):
                source = source[int(step) - 1]
            return [source]
        xpath = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer)
        found = source.findall("." + re.sub(r"\[self::.*\]$", "", xpath))
        tags = re.findall(r"self::(\w+)", xpath)
        return [each for each in found if each.tag in tags or not tags]

    def targets(element: Element) -> list[Element]:
        if element.tag.endswith("XInclude}include"):
            if element.get("parse") == "text":
                raise unsupported(path, "an xi:include of plain text")
            pointer = element.get("xpointer", "/*")
            found = select(element.get("href", ""), pointer)
        elif pointer := element.get("Reference", ""):
            pointer = (element.text or "").strip() if pointer == "XML" else pointer
            found = select("", pointer)[:1]
        else:
            return [element]
        # A file of tags alone, as DOLFINx writes it, points to a geometry that it does not have.
        if not found and not pointer.endswith(("/Geometry", "/Geometry)")):
            raise ValueError(f"it refers to {pointer}, which it does not have")
        return [target for each in found for target in targets(each)]

    for parent in list(document.iter()):
        parent[:] = [target for child in parent for target in targets(child)]
        if parent.tag == "DataItem":
            parent.attrib.setdefault("folder", str(path.parent))
    return document


def values_of(path: Path, item: Element | None) -> np.ndarray:
    if item is None:
        raise ValueError("a DataItem is missing")
    if kind_of(item, "uniform") != "uniform":
        raise unsupported(path, f"a DataItem of the type {kind_of(item)}")
    text, shape = (item.text or "").strip(), list(map(int, item.attrib["Dimensions"].split()))
    number = item.get("NumberType", item.get("DataType", "")).lower()
    form, folder = item.get("Format", "XML").upper(), Path(item.attrib["folder"])
    if form == "XML":
        is_float = number == "float" or re.search(r"[^\d\s+-]", text)
        values = np.array(text.split(), float)
        values = values if is_float else np.where(np.abs(values) < 2**62, values, -1).astype(int)
    elif form == "HDF":
        name, _, dataset = text.rpartition(":")
        with h5py.File(folder / name) as file:
            values = file[dataset][()]
    elif form == "BINARY" and item.get("Compression", "Raw") == "Raw":
        order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
        letter = {"int": "i", "uint": "u", "char": "i", "uchar": "u"}.get(number, "f")
        size = "1" if "char" in number else item.get("Precision", "4")
        count, offset = np.prod(shape), int(item.get("Seek", 0))
        values = np.fromfile(folder / text, order + letter + size, count, offset=offset)
    else:
        raise unsupported(path, f"data in the format {form} {item.get('Compression', '')}".strip())
    return values.reshape(shape)
