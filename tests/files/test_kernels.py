"""The compiled text routines refuse any length or index that would take them outside their arrays."""

import numpy as np
import pytest

from sparsebox._core.text.line_writer import Labels, join_lines, join_terms
from sparsebox._core.text.lp_parser import Parser, Role, Tokens
from sparsebox._core.text.tokenizer import Words, parse_numbers


def indices(*values):
    return np.array(values, np.int64)


@pytest.mark.parametrize("join", [join_lines, join_terms])
def test_joining(join):
    labels, good, values = Labels("a\0b\0"), indices(0, 1), np.ones(2)
    for bad, error in (
        (indices(0, 2), IndexError),
        (indices(-1, 0), IndexError),
        (indices(0), ValueError),
        (indices(0, 0, 0), ValueError),
        (None, TypeError),
    ):
        for i, j in ((bad, good), (good, bad)):
            with pytest.raises(error):
                join(labels, i, labels, j, values)
    with pytest.raises(ValueError, match="same length"):
        join(labels, good, labels, good, np.ones(1000))
    with pytest.raises(TypeError):
        join(None, good, labels, good, values)


@pytest.mark.parametrize("field", [-1, 2, 2**40])
def test_fields(field):
    words = Words(b"a 1", "*")
    for method in (words.numbers, words.columns, lambda k: words.find(k, {}), lambda k: words.word(k[0])):
        with pytest.raises(IndexError):
            method(indices(field))
    assert words.find(indices(0, 1), {}, add=True, distinct=-2).tolist() == [0, 1]


def test_only_strings_are_parsed():
    np.testing.assert_array_equal(parse_numbers(["1d1", "", "é", "1" * 500]), [10, np.nan, np.nan, np.nan])
    with pytest.raises(TypeError):
        parse_numbers([1.0])


@pytest.mark.parametrize(("start", "stop"), [(-1, 1), (0, 4), (2, 1)])
def test_sections_lie_among_the_tokens(start, stop):
    parser = Parser(Tokens(b"x <= 1", False))
    for section in (parser.objective, parser.constraints, parser.bounds):
        with pytest.raises(IndexError):
            section(start, stop)
    with pytest.raises(IndexError):
        parser.variables(start, stop, Role.INTEGER)


def test_no_token_is_parsed_twice():
    parser = Parser(Tokens(b"x = 1", False))
    parser.bounds(0, 3)
    with pytest.raises(IndexError):
        parser.bounds(0, 3)


def test_the_arrays_that_the_parser_relies_on_cannot_be_changed():
    tokens = Tokens(b"x = 1", False)
    assert not tokens.first.flags.writeable and not tokens.kinds.flags.writeable
