"""Ledgers against cells, which define what is sent. `make plain` runs this too."""

import contextlib
import json
import random
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.errors import PifError
from pif_engine.travel_times.rules import Rules
from pif_engine.travel_times.tally import Traversal
from streams.runtime.job import OutputBlock, Record
from streams.travel_times import ledgers, stored
from streams.travel_times.app import make_stages
from streams.travel_times.ledger_format import read_page
from streams.travel_times.ledger_sums import sums_due
from streams.travel_times.settings import StreamSettings
from streams.travel_times.windows import QUIET
from tests.support.avenue import T0, avenue
from tests.support.mutations import mutated, mutations
from tests.support.odd_names import odd_names
from tests.support.tasks import Driven, MemoryTable, inputs_of

HISTORY = Path(__file__).parents[1] / "cli/samples/history-v1.npz"
SAMPLE = json.loads(Path(__file__).with_name("state-v3.json").read_text())
CELLS, LEDGERS = 2, 3
"""These are the state formats in which a window's links are kept in each way."""


class Windows:
    def __init__(self, state_format, network, history_path=None, entries=(), **rules):
        self.table, self.sent = MemoryTable(entries), defaultdict(list)
        self.table.state_format, self.table.partition_counts = state_format, defaultdict(lambda: 1)
        self.settings = StreamSettings(Rules(**rules), history_path=history_path)
        self.restart(network)

    def restart(self, network):
        self.task = Driven(make_stages(network, self.settings)[1].start_task(self.table))

    def take(self, records, batch_size=1_000_000):
        for first in range(0, len(records), batch_size):
            self._note(self.task.process(records[first : first + batch_size]))
        return self

    def fall_quiet(self):
        self.table.silences[QUIET] = 2**40
        self._note(each for outputs in self.task.sweep() for each in outputs)
        return self.sent

    def _note(self, outputs):
        for each in outputs:
            self.sent[each.key].append(each.value)


def traffic(network, seed, longest_ms=90_000, count=150):
    """Returns sightings, of which many are late, and marks that do not always move forward."""
    chance, messages = random.Random(seed), []
    link_ids = [network.link_id(link) for link in range(network.lawful_link_count)] + ["no such link"]
    for n in range(count):
        time_s = T0 + 8 * n - chance.choice([0, 0, 0, 400, 700])
        traversal = Traversal(
            chance.choice(link_ids), 1000 * time_s, chance.randint(1, longest_ms), chance.randint(1, 10_000)
        )
        messages.append(stored.Sighting(traversal, chance.randrange(8) << 40))
        messages += [stored.Watermark(0, Rules().window_at(1000 * time_s)[0])] * (chance.random() < 0.2)
    return [Record(n, n, 0, None, stored.pack_message(each)) for n, each in enumerate(messages)]


@pytest.mark.parametrize(
    ("make_network", "longest_ms", "options"),
    [
        (lambda: avenue().network, 90_000, {}),
        (lambda: avenue().network, 90_000, {"history_path": HISTORY, "window_seconds": 900}),
        (lambda: avenue().network, 90_000, {"min_vehicles": 3}),
        (lambda: avenue().network, 10**7, {}),
        (lambda: avenue().network, 10**14, {"history_path": HISTORY}),
        (odd_names, 90_000, {}),
    ],
    ids=["plain", "history", "privacy", "large variance", "sums beyond 64 bits", "odd names"],
)
def test_each_link_gets_the_messages_that_cells_give_however_the_records_are_batched(make_network, longest_ms, options):
    network = make_network()
    records = traffic(network, 1, longest_ms)
    expected = Windows(CELLS, network, **options).take(records).fall_quiet()
    assert sum(map(len, expected.values())) > 2 * len(expected) > 0
    for batch_size in (1, 17, len(records)):
        windows = Windows(LEDGERS, network, **options).take(records[:90], batch_size)
        windows.restart(network)
        assert windows.take(records[90:], batch_size).fall_quiet() == expected
        assert not any(key.startswith(stored.LINK_PREFIX) for key in windows.table)


def test_usual_results_are_written_as_one_block():
    task = Windows(LEDGERS, avenue().network, HISTORY).task.task
    assert [type(each) for each in task.process(inputs_of(traffic(avenue().network, 2)))] == [OutputBlock]


@pytest.mark.parametrize("make_network", [lambda: avenue().network, odd_names])
def test_links_that_the_new_map_lacks_keep_their_names(make_network):
    network = make_network()
    records = [each for each in traffic(network, 3) if b"mark" not in each.value]
    windows = Windows(LEDGERS, network).take(records)
    windows.restart(avenue().network if network is odd_names() else odd_names())
    assert windows.fall_quiet() == Windows(CELLS, network).take(records).fall_quiet() != {}


def test_a_window_that_began_in_cells_goes_on_in_them_and_later_ones_get_ledgers():
    network = avenue().network
    records = traffic(network, 4)
    windows = Windows(CELLS, network).take(records[:60])
    windows.table.state_format = LEDGERS
    windows.restart(network)
    sent, expected = windows.take(records[60:], 1).fall_quiet(), Windows(CELLS, network).take(records).fall_quiet()
    assert sent == expected
    assert {stored.LINK_PREFIX, stored.LEDGER_PREFIX} <= {key[:1] for key in windows.table}


def test_a_long_window_is_kept_in_cells():
    windows = Windows(LEDGERS, avenue().network, window_seconds=86_400).take(traffic(avenue().network, 5))
    assert {key[:1] for key in windows.table} == {stored.LINK_PREFIX, b"c"}


def test_a_large_ledger_has_small_pages_and_a_crash_after_any_of_them_counts_nothing_twice(monkeypatch):
    monkeypatch.setattr(ledgers, "_PAGE_BYTES", 400)
    monkeypatch.setattr(ledgers, "_PIECE_ENTRIES", 4)
    network, rules = avenue().network, {"window_seconds": 3600}
    records = [each for each in traffic(network, 6, count=60) if b"mark" not in each.value]
    whole = Windows(LEDGERS, network, **rules).take(records)
    entries, expected = list(whole.table.items()), whole.fall_quiet()
    assert len(entries) > 5 and max(len(value) for _, value in entries) < 800
    for count in range(len(entries)):
        assert Windows(LEDGERS, network, entries=entries[:count], **rules).take(records).fall_quiet() == expected


def test_what_is_left_of_a_ledger_that_was_being_deleted_is_not_sent():
    entries = sorted((bytes.fromhex(key), bytes.fromhex(value)) for key, value in SAMPLE["pages"].items())
    windows = Windows(LEDGERS, avenue().network, entries=entries[1:])
    assert (windows.fall_quiet(), windows.table) == ({}, {})


def test_a_ledger_of_version_3_is_carried_on():
    entries = {bytes.fromhex(key): bytes.fromhex(value) for key, value in SAMPLE["pages"].items()}
    sent = Windows(LEDGERS, avenue().network, entries=entries).fall_quiet()
    assert [json.loads(each) for own in sent.values() for each in own] == SAMPLE["unsent"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(mutations, st.integers(0, 400) | st.none())
def test_a_damaged_ledger_is_refused_or_gives_sums_that_lie_within_it(changes, cut):
    sound = b"".join(read_page(bytes.fromhex(page))[1] for page in SAMPLE["pages"].values())
    content = mutated(sound, changes)[:cut]
    with contextlib.suppress(PifError):
        sums = sums_due(content, np.array([len(content)]), 0)
        assert (sums["names_end"] <= len(content)).all() and (sums["weight"] > 0).all()
    with pytest.raises(PifError, match="damaged"):
        sums_due(sound[:-1], np.array([len(sound)]), 0)
