"""Private: turns the bytes of a user's file into text."""

from __future__ import annotations

import math

#: In order of preference. Latin-1 stands in for the five bytes that Windows-1252 leaves out.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
#: These have no byte order mark. Any bytes would pass for them, but they always have zeros.
UNMARKED = ["utf_16_le", "utf_16_be"]


def text_and_encoding(content: bytes) -> tuple[str, str]:
    from charset_normalizer import from_bytes

    encodings = ENCODINGS + UNMARKED * (b"\0" in content)
    readings = from_bytes(
        content, threshold=math.inf, cp_isolation=encodings, preemptive_behaviour=False
    )

    # The library ranks the readings as prose, and would garble a table's prices in euros.
    def rank(text: str, encoding: str) -> tuple[int, bool, int]:
        return -text.count("\n") - text.count("\r"), "\0" in text, encodings.index(encoding)

    return min(((str(each), each.encoding) for each in readings), key=lambda pair: rank(*pair))


def decoded(content: bytes) -> str:
    return text_and_encoding(content)[0]
