"""Bytes become the text that was saved, however short it is and however little it looks like prose."""

import random

import pytest

from bnm_bempp._base.text import decode

WESTERN = ["Tür", "côté", "°", "µ", "Øre", "année été", "Größe – 5 €", "€", "a\xa0b", "woofer"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_names_and_tables_come_back(encoding):
    rng = random.Random(0)
    for name in WESTERN + ([] if encoding == "cp1252" else ["喇叭", "Динамик", "Ω"]):
        for rows in (0, 1, 2, 200):
            separator = rng.choice(",;\t |")
            lines = [separator.join(f"{rng.uniform(-9, 9):.1f}" for _ in "xyz") for _ in range(rows)]
            for text in ("\n".join([name, *lines]), "\r\n".join([*lines, name]), "\n".join(lines)):
                assert decode(text.encode(encoding)) == text


def test_a_comment_in_another_code_page_leaves_the_numbers():
    assert decode("# スピーカー\n1 2 3\n".encode("shift_jis")).endswith("\n1 2 3\n")
