"""Traces that arrive together share a call of the matcher, and neither change nor hold up one another."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pif_engine import load_model
from streams.serve import batching
from streams.serve.batching import MOST_FIXES, Batcher
from streams.serve.match_service import MatchService
from streams.serve.query import MatchQuery


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as pool:
        yield pool


@pytest.fixture
def patient(monkeypatch):
    """A busy machine must not make a quick batch look slow."""
    monkeypatch.setattr(batching, "PATIENCE_SECONDS", 60)


async def all_of(calls):
    return await asyncio.gather(*calls, return_exceptions=True)


def test_short_traces_share_calls_of_a_bounded_size_and_a_long_one_has_its_own(threads, patient):
    calls = []

    def work(items):
        calls.append("".join(items))
        return [item.upper() for item in items]

    batcher = Batcher(work, threads)
    fix_counts = {"a": MOST_FIXES // 2, "b": MOST_FIXES, "c": MOST_FIXES // 2, "d": 2, "e": 2}
    assert asyncio.run(all_of(batcher.result_of(*each) for each in fix_counts.items())) == list("ABCDE")
    assert sorted(calls) == ["ac", "b", "de"]


def test_a_slow_trace_holds_up_neither_its_batch_nor_later_ones(threads):
    is_released = threading.Event()

    def work(items):
        if "slow" in items:
            is_released.wait(60)
        return items

    async def ask():
        batcher = Batcher(work, threads)
        slow, beside = (asyncio.create_task(batcher.result_of(item, 2)) for item in ("slow", "beside"))
        await asyncio.sleep(0.01)
        assert await all_of([beside, batcher.result_of("later", 2)]) == ["beside", "later"]
        assert not slow.done()
        is_released.set()
        assert await slow == "slow"

    asyncio.run(ask())


def test_a_fault_fails_only_its_own_trace(threads):
    batcher = Batcher(lambda items: [1 / item for item in items], threads)
    first, faulty, last = asyncio.run(all_of(batcher.result_of(item, 2) for item in (1, 0, 2)))
    assert (first, type(faulty), last) == (1, ZeroDivisionError, 0.5)


def test_an_answer_does_not_depend_on_the_other_traces(town, threads, patient):
    far = (3000, 3000)
    traces = ["1356", [far, far], "123789", "22", ["1", "2", far, "3", "4"], "6321", "22", [far, "1"], "987"]
    queries = [
        MatchQuery([town.lon_lat(place) for place in places], [1, 1, 15, 25, 35, 45][: len(places)], annotations=True)
        for places in traces
    ]
    service = MatchService(town.network, load_model(), 100, threads)
    alone = [asyncio.run(all_of([service.answer(query)]))[0] for query in queries]
    together = asyncio.run(all_of(map(service.answer, queries)))
    assert list(map(repr, together)) == list(map(repr, alone))
    assert {answer.code for answer in together} == {"Ok", "NoSegment", "NoMatch"}
