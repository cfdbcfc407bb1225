import pickle
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.notes import Cause, Note, Severity, format_share, read_notes, write_notes
from tests.small_studies import tank

NOTES = st.builds(
    Note, st.text(min_size=1).filter(str.strip), st.sampled_from(Cause), st.sampled_from(Severity)
)


def facts(notes):
    return [(str(note), note.kind, note.severity, note.scenario) for note in notes]


@given(st.lists(st.builds(Note.under, NOTES, st.text(max_size=5)), unique=True, max_size=4))
def test_notes_come_back_from_attributes_and_from_workers(notes):
    assert facts(read_notes(write_notes(notes))) == facts(notes)
    assert facts(pickle.loads(pickle.dumps(notes))) == facts(notes)


def test_notes_of_release_1_0_are_read_without_their_details():
    notes = read_notes({"notes": "2 of 8 members failed.\nprecision = 0.01 was not reached: ..."})
    assert [note.kind for note in notes] == [Cause.OTHER, Cause.PRECISION]
    assert {note.severity for note in notes} == {Severity.WARNING}


@pytest.mark.parametrize("sampling", [{"n": 100}, {"n": 100, "precision": 1e-4, "max_n": 256}])
def test_each_warning_is_raised_once_at_the_users_line(sampling):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = br.run(tank(sampling=sampling))
        answer = br.probability(results, "k > 1e9")
    expected = read_notes(results.attrs) + read_notes(answer.attrs)
    assert len(expected) >= 2
    assert [str(each.message) for each in caught] == expected
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize(("share", "text"), [(0, "0%"), (0.0005, "0.050%"), (0.9995, "99.950%"), (1, "100%")])
def test_a_share_rounds_to_none_or_all_only_if_it_is(share, text):
    assert format_share(share) == text
