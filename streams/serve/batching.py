"""Matches short traces that arrive together in one call, without letting a slow one hold up the others.

A call of the matcher costs as much as a hundred fixes do, however few it is given. Nothing waits for company: a batch
is whatever arrived while the one before it was being matched. Results do not depend on how traces are batched.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_FIXES = 1000  # A batch of this many usually takes a sixth of the patience.
PATIENCE_SECONDS = 0.1


class _Waiting(NamedTuple, Generic[Item, Result]):
    item: Item
    fix_count: int
    # This is set to the call whose results have the item's, and the item's index among them.
    assignment: asyncio.Future[tuple[asyncio.Future[list[Result]], int]]


class Batcher(Generic[Item, Result]):
    """`work` runs in a thread, and returns a result for each item. Only the event loop may use a batcher."""

    def __init__(self, work: Callable[[list[Item]], list[Result]], threads: Executor) -> None:
        self._work, self._threads = work, threads
        self._waiting: deque[_Waiting[Item, Result]] = deque()
        self._draining: asyncio.Task[None] | None = None

    async def result_of(self, item: Item, fix_count: int) -> Result:
        if 2 * fix_count > MOST_FIXES:
            return (await self._start([item]))[0]
        assignment = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiting(item, fix_count, assignment))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        call, index = await assignment
        return (await call)[index]

    async def _drain(self) -> None:
        while batch := self._next_batch():
            call = self._start([each.item for each in batch])
            await asyncio.wait([call], timeout=PATIENCE_SECONDS)
            if len(batch) == 1 or (call.done() and call.exception() is None):
                for index, each in enumerate(batch):
                    each.assignment.set_result((call, index))
            else:
                # A kernel cannot be stopped, and which trace is to blame is not known, so each starts again alone.
                call.cancel()
                self._start_alone(batch)
                # What came meanwhile has waited long enough, and must not meet a second slow trace.
                self._start_alone(self._waiting)
                self._waiting.clear()

    def _next_batch(self) -> list[_Waiting[Item, Result]]:
        batch, room = [], MOST_FIXES
        while self._waiting and self._waiting[0].fix_count <= room:
            room -= self._waiting[0].fix_count
            batch.append(self._waiting.popleft())
        return batch

    def _start_alone(self, waiting: Iterable[_Waiting[Item, Result]]) -> None:
        for each in waiting:
            each.assignment.set_result((self._start([each.item]), 0))

    def _start(self, items: list[Item]) -> asyncio.Future[list[Result]]:
        return asyncio.get_running_loop().run_in_executor(self._threads, self._work, items)
