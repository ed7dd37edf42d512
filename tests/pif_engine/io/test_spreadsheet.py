import csv

import pytest

from pif_engine.io.spreadsheet import text_cell


def parsed(text):
    (cell,) = next(csv.reader([text_cell(text)]))
    return cell


@pytest.mark.parametrize(
    "text",
    ["=1+1", "+1", "-x", "@a", "\t=1", '=A("b",1)', "'x", "007", "1e5", "356938035643809", "3-4", "1:2:3", "MAR1"],
)
def test_what_a_spreadsheet_would_run_or_change_is_guarded(text):
    assert parsed(text) == f"'{text}"


@pytest.mark.parametrize("text", ["cab7", "42", "Zoë", 'a,"b"', "a\nb", "cab7@1211353200000", "8915500:65295314:65303"])
def test_other_text_is_unchanged(text):
    assert parsed(text) == text
