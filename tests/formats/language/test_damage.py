"""A short round of the fuzzer in benchmarks/fuzz_language.py, and the small cases that longer rounds have found."""

from random import Random

import pytest
from formats.language.mutation import OWN, TABLES, damaged, is_read, sound_texts


@pytest.fixture
def folder(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_damaged_text_is_read_or_explained(folder):
    random, texts = Random(0), sound_texts()
    assert all(is_read(text, folder) for text in OWN)
    assert 20 < sum(is_read(damaged(texts, random), folder) for _ in range(300)) < 280
