"""Small tables give a detector of encodings little to go by."""

from contextlib import suppress

import pytest

from firedrake_netform.text import decoded

NAMES = [
    *["Zürich", "São Paulo", "€5", "°C", "½", "«a»", "ÀÉÎÕÜ", "µm", "Öl ™", "x²"],
    *["東京", "Москва", "Łódź", "😀", "\u22121"],
]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_table_comes_back_as_it_was_typed(encoding):
    for name in NAMES:
        for end in ("\n", "\r\n", "\r"):
            for text in (f"from,to{end}a,{name}{end}", f"id;x{end}" + f"n;1{end}" * 900 + name):
                with suppress(UnicodeEncodeError):
                    assert decoded(text.encode(encoding)) == text


def test_a_comment_in_another_code_page_leaves_the_numbers_readable():
    assert decoded("** 亍丐\n1, 0.5\n".encode("gbk") + b"\x81").split("\n")[1] == "1, 0.5"
