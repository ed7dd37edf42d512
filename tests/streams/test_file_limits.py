"""Files of steps, recordings and settings have the limits that files of fixes have."""

import gzip

import pytest

from pif_engine.errors import PifError
from streams.inputs.reading import InputReading
from streams.text_files import read_text

STARTS = {"steps": '{"trajectory_id": "a", "links": 1}\n', "recording": '{"pif_recording": 1}\n'}
POSITION = '{"vehicle_id":"a","time":5,"status":"outlier","fix":{"lat":1,"lon":2},"probability":0,"alternatives":[]}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("kind", STARTS)
def test_an_endless_line_is_refused(tmp_path, kind, encoding):
    path = tmp_path / "day.jsonl.gz"
    path.write_bytes(gzip.compress(STARTS[kind].encode(encoding)) + gzip.compress(("a" * 2**20).encode(encoding)) * 100)
    with pytest.raises(PifError, match=r"day.jsonl.gz: line 2 is longer than the limit"):
        InputReading().open([path], None)


def test_a_message_that_is_nested_too_deep_is_left_out(tmp_path, capsys):
    path = tmp_path / "day.jsonl"
    path.write_text(f"{POSITION}\n" + "[" * 501 + "]" * 501)
    assert InputReading().open([path], None).fixes.fix_count == 1
    assert "line 2: it is nested more than 500 deep" in capsys.readouterr().err


def test_a_settings_file_has_a_limit(tmp_path):
    (tmp_path / "pif.toml").write_bytes(b"#" * 33 * 2**20)
    with pytest.raises(PifError, match=r"settings file.*larger than the limit"):
        read_text(tmp_path / "pif.toml", "settings file")
