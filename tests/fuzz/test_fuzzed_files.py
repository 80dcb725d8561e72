"""The quick form of `tests/fuzz/files.py`, and what longer runs of it have found."""

import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from minewatch import InputError
from tests.fuzz import files

each_target = pytest.mark.parametrize("target", files.SEEDS, ids=lambda target: target.__name__)


@st.composite
def damaged(draw, seeds):
    """A seed with a few of its words or marks replaced."""
    pieces = re.findall(rb"[\w.]+|\W", draw(st.sampled_from(seeds)))
    for _ in range(draw(st.integers(1, 3))):
        other = st.sampled_from(files.TOKENS) | st.sampled_from(pieces) | st.binary(max_size=3)
        pieces[draw(st.integers(0, len(pieces) - 1))] = draw(other)
    return b"".join(pieces)


@each_target
def test_fuzzing_starts_from_files_that_are_read(tmp_path, target):
    refused = []
    for seed in files.SEEDS[target]:
        try:
            target(tmp_path, seed)
        except InputError as error:
            refused.append(str(error))
    assert refused == []


@each_target
@settings(max_examples=40)
@given(data=st.data())
def test_damaged_file_gives_a_result_or_an_input_error(tmp_path, target, data):
    with suppress(InputError):
        target(tmp_path, data.draw(damaged(files.SEEDS[target])))


@pytest.mark.parametrize(("old", "new"), [(b'"few"', rb'"\ud800"'), (b'"Mw"', b'"[Mw"')])
def test_saved_result_that_no_export_could_write_is_refused(tmp_path, old, new):
    with pytest.raises(InputError, match="line 1: is not a result"):
        files.results(tmp_path, files.SEEDS[files.results][0].replace(old, new))
