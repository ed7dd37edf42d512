"""A receiver's log of NMEA 0183 sentences, through pynmeagps. The sentences of one moment make a fix."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, time
from typing import Any

from pif_engine.errors import BadRow, PifError
from pif_engine.files.blocks import Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, Origin
from pif_engine.files.finding import NMEA_SENTENCE
from pif_engine.fixes.clocks import DAY_S
from pif_engine.io.text import Text, numbered_lines

NMEA = Origin("NMEA", "knots", has_columns=False)
_SENTENCE = re.compile(rf"({NMEA_SENTENCE}[^$*]{{0,200}})(\*[0-9A-Fa-f]{{2}})?")
_FIELDS = {"lat": "lat", "lon": "lon", "spd": "speed", "sogn": "speed", "cog": "heading", "cogt": "heading"}
_EPOCH = date(1970, 1, 1)


def nmea_blocks(text: Text, notes: list[str], chosen: Chosen) -> Iterator[Block | BadRow]:
    return blocks_of_records(_records(text, notes), chosen, origin=NMEA)


def _records(text: Text, notes: list[str]) -> Iterator[Record | BadRow]:
    start_s = _first_time(text)
    if start_s is None:
        notes.append("no RMC or ZDA sentence gives a date, so its times count from the midnight before it starts")
    for moment in _moments(text()):
        if isinstance(moment, BadRow):
            yield moment
            continue
        line, fields = moment
        clock_s = fields.pop("clock_s")
        if "midnight_s" in fields:
            start_s = fields.pop("midnight_s") + clock_s
        elif start_s is None:
            start_s = clock_s
        else:  # A sentence with no date gets the day that puts it nearest to the moment before it.
            start_s = clock_s + DAY_S * round((start_s - clock_s) / DAY_S)
        if "lat" in fields or "lon" in fields:
            yield line, {"time": start_s, "lat": None, "lon": None, **fields}


def _first_time(text: Text) -> float | None:
    """Returns the epoch seconds of the first moment that has a date.

    GGA sentences, which have none, may come before it.
    """
    for moment in _moments(text(), only=("RMC", "ZDA")):
        if not isinstance(moment, BadRow) and "midnight_s" in moment[1]:
            return moment[1]["midnight_s"] + moment[1]["clock_s"]
    return None


def _moments(pieces: Iterable[str], only: tuple[str, ...] = ()) -> Iterator[Record | BadRow]:
    first_line, moment = 0, dict[str, Any]()
    for number, line in numbered_lines(pieces):
        for sentence in _SENTENCE.finditer(line):
            if only and sentence[0][3:6] not in only:
                continue
            try:
                fields = _fields(sentence[1], sentence[2])
            except PifError as error:
                yield BadRow(number, str(error))
                fields = {"clock_s": None} if sentence[0][3:6] != "VTG" else {}  # A VTG after it is not of this moment.
            if fields.get("clock_s", moment.get("clock_s")) != moment.get("clock_s"):
                if moment.get("clock_s") is not None:
                    yield first_line, moment
                first_line, moment = number, {}
            moment = fields | moment
    if moment.get("clock_s") is not None:
        yield first_line, moment


def _fields(sentence: str, checksum: str | None) -> dict[str, Any]:
    from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

    try:
        data = f"{sentence}{checksum or '*00'}".encode()
        message = NMEAReader.parse(data, validate=int(checksum is not None))
        values = {name: value for name, value in vars(message).items() if value != ""}
        day = date(values["year"], values["month"], values["day"]) if "year" in values else values.get("date")
    except (NMEAMessageError, NMEAParseError, NMEATypeError, KeyError, TypeError, ValueError, OverflowError):
        raise PifError("the sentence is damaged, or does not fit its checksum") from None
    if values.get("status") == "V" or values.get("quality") == 0:
        raise PifError("the receiver marks the position as not valid")
    if "lat" in values and not (values.get("NS") in ("N", "S") and values.get("EW") in ("E", "W")):
        raise PifError("the sentence is cut short")
    fields = {field: values[name] for name, field in _FIELDS.items() if name in values}
    if isinstance(clock := values.get("time"), time):
        fields["clock_s"] = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
    elif sentence[3:6] != "VTG":
        raise PifError("time is missing")
    if isinstance(day, date):
        fields["midnight_s"] = (day - _EPOCH).days * DAY_S
    return fields
