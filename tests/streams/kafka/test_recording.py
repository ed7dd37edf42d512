import gzip
import json
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pif_engine.errors import PifError
from pif_engine.io.sources import Source
from streams.kafka.recording import RecordedMessage, decode_line, encode_line, is_recording, read_recording

SAMPLE = Path(__file__).with_name("samples") / "recording-v1.jsonl"
SAMPLE_MESSAGES = [
    RecordedMessage(
        "gps.raw", 0, 7, 1700000000000, b"cab7", [],
        b'{"vehicle_id": "cab7", "time": 1700000000, "lat": 37.770, "lon": -122.42}',
    ),
    RecordedMessage(
        "gps.raw", 1, 0, 1700000001500, b"\xff", [("trace", b"a1"), ("trace", b"\0\xff"), ("flag", None)],
        b"\0\0\0\0\1\xff",
    ),
    RecordedMessage("gps.raw", 1, 1, None, None, [], b"not JSON\n"),
]  # fmt: skip

documents = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("value") | st.text(), inner, max_size=3),
    max_leaves=5,
)
json_texts = st.builds(json.dumps, documents, indent=st.sampled_from([None, 1]), ensure_ascii=st.booleans())
payloads = st.none() | st.binary() | (st.text() | json_texts).map(str.encode)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(key=payloads, value=payloads, headers=st.lists(st.tuples(st.text(), payloads), max_size=2))
@example(key=b'"value":', value=b'{"a": 1.50}', headers=[("value", b"")])
@example(key=b"", value=b"{},{}", headers=[])
@example(key=None, value=b"[" * 1024 + b"]" * 1024, headers=[])
def test_any_message_survives_on_one_line(key, value, headers):
    message = RecordedMessage("t", 1, 2, 3, key, headers, value)
    line = encode_line(message)
    assert line.splitlines() == [line[:-1]]
    assert decode_line(line) == message


@settings(derandomize=True, max_examples=300, deadline=None)
@given(field=st.sampled_from([*RecordedMessage._fields, "value_base64", "key_base64"]), junk=documents)
def test_a_damaged_field_is_refused_or_gives_a_sendable_message(field, junk):
    line = json.dumps(json.loads(encode_line(SAMPLE_MESSAGES[0])) | {field: junk}).encode()
    try:
        message = decode_line(line)
    except ValueError:
        return
    assert decode_line(encode_line(message)) == message


def test_version_1_is_read_and_written():
    assert [message for _, message in read_recording(Source(SAMPLE, ""))] == SAMPLE_MESSAGES
    assert b"".join(map(encode_line, SAMPLE_MESSAGES)) == SAMPLE.read_bytes()


def test_a_later_version_is_refused():
    with pytest.raises(PifError, match="version 2"):
        decode_line(b'{"pif_recording":2}')


def test_a_line_that_a_tool_reordered_keeps_its_meaning():
    fields = json.loads(encode_line(SAMPLE_MESSAGES[0]))
    message = decode_line(json.dumps(dict(reversed(fields.items()))).encode())
    assert json.loads(message.value) == json.loads(SAMPLE_MESSAGES[0].value)


@pytest.mark.parametrize(("pack", "whole"), [(lambda data: data[:-20], 2), (lambda data: gzip.compress(data)[:-8], 3)])
def test_a_recording_cut_short_gives_its_whole_lines(tmp_path, pack, whole):
    path = tmp_path / "cut"
    path.write_bytes(pack(SAMPLE.read_bytes()))
    assert is_recording(Source(path, "").head())
    *messages, (line, reason) = read_recording(Source(path, ""))
    assert [message for _, message in messages] == SAMPLE_MESSAGES[:whole]
    assert line == whole + 1 and "cut short" in reason
