"""Reads the messages of `pif.smoothed` that are laid out as pif writes them, a whole round of them in one call.

Any other message is left to messages.py, which defines what a message means and words every refusal. So this reader may
pass over a message for any reason, but must read the same step from each one that it takes.
"""

from typing import NamedTuple

import numpy as np
import orjson

from pif_engine.drives.fields import LATEST_SECONDS, LONGEST_M, MOST_LEFT_OUT
from pif_engine.drives.link_finder import LinkFinder
from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.drives.messages import own_fields
from pif_engine.drives.step_batch import StepBatch
from pif_engine.filter.window import PIECE
from pif_engine.fixes.kept_fields import Fields
from pif_engine.jit import Record, kernel, new_record, subroutine, unsigned
from pif_engine.jit.memory import after_text
from pif_engine.jit.texts import Texts, is_same_text
from pif_engine.network.indexing import chosen_rows
from pif_engine.results.json_reading import (
    FAILED,
    MINUS,
    MOST_DIGITS,
    after_plain_string,
    byte_at,
    read_scaled,
    read_whole,
)
from pif_engine.results.messages import BROKEN_RULES, Words
from pif_engine.results.outputs import ALTERNATIVE, COUNTS, OUTPUT_DTYPES, STEP, Outputs

_ID_SPANS = ("vehicle_start", "vehicle_end", "trajectory_start", "trajectory_end")
_MESSAGE = np.dtype([(name, "i8") for name in ("number", *_ID_SPANS, "extras_start", "end", "is_ascii")])
"""The spans of a message's ids include their quotes. Its extras are all that follows its alternatives."""
_LINK_ID = np.dtype([("start", "i8"), ("end", "i8"), ("length_m", "f8")])

# No message has more rows of each kind than its size divided by these.
_LEAST_STEP_BYTES, _LEAST_PIECE_BYTES, _LEAST_ALTERNATIVE_BYTES, _LEAST_ID_BYTES = 100, 100, 50, 3
_LONGEST_M, _MOST_LEFT_OUT = int(LONGEST_M), int(MOST_LEFT_OUT)
_LAST_ASCII, _ANY_BYTE = 0x7F, 0xFF
_EXTRA_FIELDS = {"late", "fields"}


class UsualSteps(NamedTuple):
    """Step `i` is message `numbers[i]`, and has the user's fields `fields[field_sets[i]]`."""

    steps: StepBatch
    numbers: np.ndarray
    fields: list[Fields | None]
    field_sets: np.ndarray


class _Found(NamedTuple):
    rows: Outputs
    messages: np.ndarray
    piece_ids: np.ndarray
    alternative_ids: np.ndarray


def read_usual_steps(messages: Texts, finder: LinkFinder) -> UsualSteps:
    found = _scan(messages)
    spans, content = found.messages, messages.content
    is_usual = np.ones(len(spans), bool)
    for place in np.flatnonzero(spans["is_ascii"] == 0).tolist():
        is_usual[place] = _is_utf8(content[messages.starts[spans["number"][place]] : spans["end"][place]].tobytes())
    extras, field_sets = Texts.of(content, spans["extras_start"], spans["end"]).distinct()
    read_extras = list(map(_read_extras, extras))
    is_usual &= np.array([are_usual for are_usual, _ in read_extras], bool)[field_sets]
    if not is_usual.all():
        # The rows of the other messages are in the way, and reading again is the simplest way to be rid of them.
        kept = spans["number"][is_usual]
        again = read_usual_steps(messages.take(kept), finder)
        return again._replace(numbers=kept[again.numbers])

    rows = _with_links(found, content, finder)
    vehicle_ids, rows.steps["vehicle"] = Texts.of(
        content, spans["vehicle_start"] + 1, spans["vehicle_end"] - 1
    ).distinct()
    steps = StepBatch(vehicle_ids, Texts.of(content, spans["trajectory_start"] + 1, spans["trajectory_end"] - 1), rows)
    return UsualSteps(steps, spans["number"], [fields for _, fields in read_extras], field_sets)


def _scan(messages: Texts) -> _Found:
    size = int((messages.ends - messages.starts).sum())
    most_steps, most_pieces = min(len(messages.starts), size // _LEAST_STEP_BYTES), size // _LEAST_PIECE_BYTES
    # One more row of each kind takes what is read of a message before it proves to be unusual.
    rows = Outputs(new_record(COUNTS), **{name: np.zeros(0, each) for name, each in OUTPUT_DTYPES.items()})._replace(
        steps=np.zeros(most_steps + 1, STEP),
        pieces=np.empty(most_pieces + 1, PIECE),
        alternatives=np.empty(size // _LEAST_ALTERNATIVE_BYTES + 1, ALTERNATIVE),
    )
    id_rows = np.empty(most_pieces + 1, _LINK_ID), np.empty(size // _LEAST_ID_BYTES + 1, _LINK_ID)
    found, counts = _Found(rows, np.empty(most_steps + 1, _MESSAGE), *id_rows), rows.counts
    _read_messages(messages, BROKEN_RULES, found)
    return _Found(
        rows._replace(**{name: getattr(rows, name)[: counts[name]] for name in ("steps", "pieces", "alternatives")}),
        found.messages[: counts["steps"]],
        found.piece_ids[: counts["pieces"]],
        found.alternative_ids[: counts["alternative_links"]],
    )


def _with_links(found: _Found, content: np.ndarray, finder: LinkFinder) -> Outputs:
    rows, of_pieces, of_alternatives = found.rows, found.piece_ids, found.alternative_ids
    rows.pieces["link"] = finder.find(Texts.of(content, of_pieces["start"], of_pieces["end"]), of_pieces["length_m"])
    links = finder.find(Texts.of(content, of_alternatives["start"], of_alternatives["end"]))
    is_known = links != UNKNOWN_LINK
    if is_known.all():
        return rows._replace(alternative_links=links)
    # An alternative keeps only the links that the map has.
    known_before, paths = np.append(0, np.cumsum(is_known)), rows.alternatives
    known_before_end = known_before[paths["first_link"] + paths["link_count"]]
    paths["first_link"] = known_before[paths["first_link"]]
    paths["link_count"] = known_before_end - paths["first_link"]
    return rows._replace(alternative_links=chosen_rows(links, is_known))


def _is_utf8(message: bytes) -> bool:
    try:
        message.decode()
    except UnicodeDecodeError:
        return False
    return True


def _read_extras(extras: bytes) -> tuple[bool, Fields | None]:
    """Returns whether the fields that end a message are the usual ones, and the user's own among them."""
    try:
        message = orjson.loads(b'{"late":false' + extras)
        return message.keys() <= _EXTRA_FIELDS, own_fields(message)
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        return False, None


@kernel
def _read_messages(messages: Texts, broken_rules: Words, found: _Found) -> None:
    counts = found.rows.counts
    for number in range(len(messages.starts)):
        start, text = messages.starts[number], messages.content[: messages.ends[number]]
        step, message = found.rows.steps[counts.steps], found.messages[counts.steps]
        step.first_piece, step.first_alternative = counts.pieces, counts.alternatives
        first_link = counts.alternative_links
        at = _read_heading(text, start, step, message)
        at = _read_pieces(text, after_text(text, at, ',"links":['), step, broken_rules, found)
        at = _read_alternatives(text, after_text(text, at, ',"alternatives":['), step, found)
        if at == FAILED:
            counts.pieces, counts.alternatives = step.first_piece, step.first_alternative
            counts.alternative_links = first_link
            continue
        message.number, message.extras_start, message.end = number, at, len(text)
        message.is_ascii = _is_ascii(text, start)
        counts.steps += 1


@subroutine
def _read_heading(text: np.ndarray, start: int, step: Record, message: Record) -> int:
    """Reads the fields that come before the links."""
    at = _after_string(text, after_text(text, start, '{"id":'))
    at = _after_string(text, after_text(text, at, ',"type":'))
    at = max(at, _after_string(text, after_text(text, at, ',"reason":')))
    message.vehicle_start = after_text(text, at, ',"vehicle_id":')
    message.vehicle_end = _after_string(text, message.vehicle_start)
    message.trajectory_start = after_text(text, message.vehicle_end, ',"trajectory_id":')
    message.trajectory_end = _after_string(text, message.trajectory_start)
    step.start_ms, at = _read_ms(text, after_text(text, message.trajectory_end, ',"start_time":'))
    step.end_ms, at = _read_ms(text, after_text(text, at, ',"end_time":'))
    step.probability, at = _read_probability(text, after_text(text, at, ',"probability":'))
    # An optional field moves the position on only if it is there and sound. Otherwise the next field is not found.
    at = max(at, _read_probability(text, after_text(text, at, ',"end_link_probability":'))[1])
    return max(at, read_scaled(text, after_text(text, at, ',"fixes_left_out":'), 0, _MOST_LEFT_OUT)[1])


@subroutine
def _read_pieces(text: np.ndarray, start: int, step: Record, broken_rules: Words, found: _Found) -> int:
    counts, at, time_ms = found.rows.counts, start, step.start_ms
    step.piece_count = 0
    while after_text(text, at, "]") == FAILED:
        piece = found.rows.pieces[counts.pieces]
        at = after_text(text, at, ",") if step.piece_count else at
        at = _read_piece(text, at, broken_rules, piece, found.piece_ids[counts.pieces])
        if at == FAILED or not time_ms <= piece.enter_ms <= piece.exit_ms <= step.end_ms:
            return FAILED
        time_ms = piece.exit_ms
        step.piece_count += 1
        counts.pieces += 1
    return at + 1


@subroutine
def _read_piece(text: np.ndarray, start: int, broken_rules: Words, piece: Record, link_id: Record) -> int:
    link_id.start = after_text(text, start, '{"id":')
    link_id.end = _after_string(text, link_id.start)
    at = _after_osm_id(text, after_text(text, link_id.end, ',"way":'))
    at = _after_osm_id(text, after_text(text, at, ',"from_node":'))
    at = _after_osm_id(text, after_text(text, at, ',"to_node":'))
    link_id.length_m, at = _read_metres(text, after_text(text, at, ',"length":'))
    piece.start_m, at = _read_metres(text, after_text(text, at, ',"start_offset":'))
    piece.end_m, at = _read_metres(text, after_text(text, at, ',"end_offset":'))
    piece.enter_ms, at = _read_ms(text, after_text(text, at, ',"enter_time":'))
    piece.exit_ms, at = _read_ms(text, after_text(text, at, ',"exit_time":'))
    piece.broken_rule = 0
    rule_start = after_text(text, at, ',"broken_rule":')
    rule_end = _after_string(text, rule_start)
    for rule in range(0 if rule_end == FAILED else len(broken_rules.bounds) - 1):
        name_start, name_end = broken_rules.bounds[rule], broken_rules.bounds[rule + 1]
        if is_same_text(text, rule_start + 1, rule_end - 1, broken_rules.text, name_start, name_end):
            piece.broken_rule, at = rule, rule_end
    return after_text(text, at, "}")


@subroutine
def _read_alternatives(text: np.ndarray, start: int, step: Record, found: _Found) -> int:
    counts, at = found.rows.counts, start
    step.alternative_count = 0
    while after_text(text, at, "]") == FAILED:
        path = found.rows.alternatives[counts.alternatives]
        at = after_text(text, at, ",") if step.alternative_count else at
        path.probability, at = _read_probability(text, after_text(text, at, '{"probability":'))
        at = _read_link_ids(text, after_text(text, at, ',"links":['), path, found)
        path.start_m, at = _read_metres(text, after_text(text, at, ',"start_offset":'))
        path.end_m, at = _read_metres(text, after_text(text, at, ',"end_offset":'))
        at = after_text(text, at, "}")
        if at == FAILED:
            return FAILED
        step.alternative_count += 1
        counts.alternatives += 1
    return at + 1


@subroutine
def _read_link_ids(text: np.ndarray, start: int, path: Record, found: _Found) -> int:
    counts, at = found.rows.counts, start
    path.first_link, path.link_count = counts.alternative_links, 0
    while after_text(text, at, "]") == FAILED:
        link_id = found.alternative_ids[counts.alternative_links]
        link_id.start = after_text(text, at, ",") if path.link_count else at
        link_id.end = at = _after_string(text, link_id.start)
        if at == FAILED:
            return FAILED
        path.link_count += 1
        counts.alternative_links += 1
    return at + 1


@subroutine
def _read_ms(text: np.ndarray, start: int) -> tuple[int, int]:
    return read_scaled(text, start, 3, LATEST_SECONDS)


@subroutine
def _read_metres(text: np.ndarray, start: int) -> tuple[float, int]:
    centimetres, end = read_scaled(text, start, 2, _LONGEST_M)
    return centimetres / 100, end


@subroutine
def _read_probability(text: np.ndarray, start: int) -> tuple[float, int]:
    scaled, end = read_scaled(text, start, 4, 1)
    return scaled / 10_000, end


@subroutine
def _after_osm_id(text: np.ndarray, start: int) -> int:
    end = read_whole(text, start + (byte_at(text, start) == MINUS), MOST_DIGITS + 1)[1]
    return after_text(text, start, "null") if end == FAILED else end


@subroutine
def _after_string(text: np.ndarray, start: int) -> int:
    return after_plain_string(text, start, _ANY_BYTE)


@subroutine
def _is_ascii(text: np.ndarray, start: int) -> bool:
    bits = np.uint8(0)
    for at in range(start, len(text)):
        bits = np.uint8(bits | text[unsigned(at)])
    return bool(bits <= _LAST_ASCII)
