"""CSV cells whose text a spreadsheet leaves alone."""

import re

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_FORMULA = r"[=+\-@'\s\uff1d\uff0b\uff0d\uff20].*"
_NUMBER = r"[($€£]?[\d.,]+(e[-+]?\d+)?[%)]?"
_DATE_OR_TIME = rf"\d{{1,4}}([-/: ]\d{{1,4}})+( ?[ap]m)?|\d\d? ?[ap]m|\d+[-/ ]?{_MONTH}[-/ \d]*|{_MONTH}[-/ ]?\d{{1,4}}"
_WOULD_CHANGE = re.compile(rf"{_FORMULA}|{_NUMBER}|{_DATE_OR_TIME}|true|false", re.IGNORECASE | re.DOTALL)
_SHOWN_AS_WRITTEN = re.compile(r"0|[1-9][0-9]{0,10}")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def text_cell(text: str) -> str:
    """Returns `text` as a CSV cell, after an apostrophe if a spreadsheet would run it or turn it into a number or a
    date.
    """
    if _WOULD_CHANGE.fullmatch(text) and not _SHOWN_AS_WRITTEN.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
