"""The kernel for usual messages against the decoder that defines them.

`make plain` runs this too, where an index out of range raises.
"""

import dataclasses
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.feeds import FeedSettings, make_decoder
from streams.feeds.usual_json import read_usual
from streams.runtime.job import Record
from streams.runtime.metrics import REGISTRY
from streams.service.intake import Intake
from streams.service.rejections import Rejections
from tests.support.mutations import mutated, mutations
from tests.support.tasks import MemoryTable, inputs_of

NOW_MS = 1_800_000_000_000
USUAL = '{"vehicle_id":"cab","time":1700000000,"lat":37.75,"lon":-122.5%s}'


def read(records, reader, needs_keys=True, partition_count=1):
    """Returns the arrivals, with their numbers to the bit, the rejections, and the count of misplaced keys."""
    table, rejected = MemoryTable(), []
    table.partition_count = partition_count
    intake = Intake(make_decoder(FeedSettings()), 86_400, needs_keys, table, Rejections("rejected", bytes))
    before = REGISTRY.get_sample_value("pif_misplaced_keys_total")
    arrivals, _ = dataclasses.replace(intake, read_usual=reader).read_round(inputs_of(records), rejected)
    return list(map(repr, arrivals)), rejected, REGISTRY.get_sample_value("pif_misplaced_keys_total") - before


def numbers(low, high):
    decimals = st.builds(
        "{}.{}".format, st.integers(int(low), int(high)), st.text("0123456789", min_size=1, max_size=19)
    )
    return st.floats(low, high).map(repr) | st.integers(int(low), int(high)).map(str) | decimals


others = st.sampled_from(["null", "true", '"7"', '"5 km/h"', "[1]", '{"lat":1}', "-0", "-0.0", "1e2", '"\\""', '"é"'])


@st.composite
def messages(draw):
    vehicle_id = draw(st.sampled_from(["cab", "bus 7", "42", 42, 0, -1, " ", "é", "x" * 256, "x" * 257, 10**19]))
    fields = [
        ("vehicle_id", json.dumps(vehicle_id, ensure_ascii=False)),
        ("time", draw(numbers(1.7e9, 1.81e9) | numbers(1.7e12, 1.81e12) | numbers(-1, 1))),
        ("lat", draw(numbers(-91, 91))),
        ("lon", draw(numbers(-181, 181))),
    ]
    names = st.sampled_from(["speed", "heading", "accuracy", "speed", "date", "lat", "la", "latitude", "kind", ""])
    fields += draw(st.lists(st.tuples(names, numbers(-2, 400) | others), max_size=2))
    space = draw(st.sampled_from(["", " ", "\r\n\t"]))
    text = f",{space}".join(f'"{name}"{space}:{space}{value}' for name, value in draw(st.permutations(fields)))
    value = mutated(f"{space}{{{text}}}{space}".encode(), draw(st.just([]) | mutations))
    key = draw(st.sampled_from([str(vehicle_id).encode()] * 4 + [None, b"", b"cab"]))
    return draw(st.sampled_from([NOW_MS, NOW_MS, -1])), key, value


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(messages(), min_size=1, max_size=12), st.booleans(), st.sampled_from([1, 2]))
def test_both_readers_give_the_same_fixes_and_rejections(messages, needs_keys, partition_count):
    records = [Record(10 + 2 * n, n, *message) for n, message in enumerate(messages)]
    assert read(records, read_usual, needs_keys, partition_count) == read(records, None, needs_keys, partition_count)


def test_both_readers_agree_on_every_cut_and_on_every_changed_byte():
    whole = (USUAL % ', "speed":null,"kind":"taxi","free":true').encode()
    news = [b"", *(bytes([byte]) for byte in b'"0.-e,:} \\\x1f\x80')]
    values = [whole[:at] + new + whole[at + gone :] for at in range(len(whole)) for new in news for gone in (0, 1, 999)]
    records = [Record(n, n, NOW_MS, b"cab", value) for n, value in enumerate([None, *values])]
    assert read(records, read_usual, needs_keys=False) == read(records, None, needs_keys=False)


@pytest.mark.parametrize(
    "text",
    [
        USUAL % "",
        USUAL % ',"speed":null,"heading":511,"accuracy":4.5,"kind":"taxi","free":false,"fare":-1.5',
        json.dumps({"lon": -122.39412345678901, "lat": 37.1, "time": 1700000000123, "vehicle_id": 42}, indent=2),
    ],
)
def test_the_kernel_takes_the_usual_forms(text):
    assert read_usual(inputs_of([Record(0, 0, 0, None, text.encode())]).records).rows.tolist() == [0]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(1, 199), st.integers(-2, 2))
def test_a_number_near_the_middle_of_two_floats_is_rounded_rightly(speed, last_digit_change):
    decimals = 18 - len(str(int(speed)))
    (low, low_scale), (high, high_scale) = speed.as_integer_ratio(), math.nextafter(speed, 200).as_integer_ratio()
    middle = (low * high_scale + high * low_scale) * 10**decimals // (2 * low_scale * high_scale)
    digits = str(middle + last_digit_change)
    text = f"{digits[:-decimals]}.{digits[-decimals:]}"
    usual = read_usual(inputs_of([Record(0, 0, 0, None, (USUAL % f',"speed":{text}').encode())]).records)
    assert usual.fixes.values["speed"].tolist() == [float(text)]
