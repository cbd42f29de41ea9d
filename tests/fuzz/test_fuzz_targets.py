"""The fuzz targets still fit the parsers, and what once broke a parser is refused. Neither needs atheris."""

import random

import pytest
from fuzz_targets import TARGETS
from mutations import TOKEN, mutated

from hpcsdp.errors import InputError


@pytest.mark.parametrize("name", TARGETS)
def test_good_inputs_are_read_and_some_mutations_refused(tmp_path, name):
    seeds, read = TARGETS[name](tmp_path)
    rng, refused = random.Random(name), 0
    for _ in range(30):
        try:
            read(mutated(TOKEN.findall(rng.choice(seeds)), rng))
        except InputError:
            refused += 1
    read(seeds[0])
    assert refused


def test_a_long_word_in_out_txt_is_no_hang(tmp_path):
    with pytest.raises(InputError, match="no dualityGap"):
        TARGETS["solution"](tmp_path)[1](b"\1" + b"9" * 1_000_000)


@pytest.mark.parametrize(
    "line", ["%YAML " + "1" * 4301, r'a: "\U00110000"', r'a: "\UFFFFFFFF"'], ids=range(3)
)
def test_a_number_that_yaml_itself_cannot_hold_is_refused(tmp_path, line):
    with pytest.raises(InputError, match="line 2: not valid YAML"):
        TARGETS["yaml_settings"](tmp_path)[1](f"\0# settings\n{line}".encode())
