import random

import pytest

from lmp_savib.host import script


def test_continued_lines_keep_the_number_of_their_first():
    source = 'units metal\r\nfix a &\n  all nve\npython f here """\nx = 1  # kept\n"""\nrun 1'
    found = [(line.number, script.words(line.text)) for line in script.lines("in", source)]
    assert found == [
        (1, ["units", "metal"]),
        (2, ["fix", "a", "all", "nve"]),
        (4, ["python", "f", "here", "\nx = 1  # kept\n"]),
        (7, ["run", "1"]),
    ]


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("a $x ${long} b", "a <x> <{long}> b"),
        ("a $((1+2)*3:%.1f)c", "a <((1+2)*3:%.1f)>c"),
        ("a '$x' \"$y\" $z # $w", "a '$x' \"$y\" <z> "),
        ('a """ "$x" $y """', 'a """ "$x" $y """'),
    ],
)
def test_references_are_expanded_outside_quotes_and_comments(text, expanded):
    assert script.expand(text, lambda reference: f"<{reference[1:]}>") == expanded


def test_quoting_a_word_keeps_it_whole():
    generator = random.Random(1)
    for _ in range(500):
        word = "a" + "".join(generator.choices(["b", " ", "#", "$", "'", '"c'], k=6)) + "d"
        assert script.words(f"print {script.quoted(word)} # comment") == ["print", word]
