"""Keeps a job's worker processes running until it is told to stop."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection as Pipe
from multiprocessing.connection import wait
from multiprocessing.util import register_after_fork
from typing import Any

from pif_engine.errors import PifError
from streams.kafka import record_format
from streams.runtime import origins
from streams.runtime.health import Report
from streams.runtime.job import Job
from streams.runtime.logs import configure_logs
from streams.runtime.settings import RuntimeSettings
from streams.runtime.supervision.data_folder import group_folder
from streams.runtime.supervision.monitoring import Status, serve_status
from streams.runtime.supervision.worker import EXIT_BAD_SETTINGS, EXIT_TRY_AGAIN, STOP_SIGNALS, run_worker

_DRAIN_S = 25.0
_MOST_FAILURES = 5
_STEADY_S = 60.0
_LONGEST_BACKOFF_S = 10.0

log = logging.getLogger("pif")
# A fork shares the loaded map and kernels, and starts at once. Only Linux's system libraries are safe after one.
_processes: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@dataclass
class _Slot:
    number: int
    process: Any = None
    pipe: Pipe | None = None
    starts_at: float = 0.0
    quick_ends: int = 0
    failures: int = 0


def supervise(job: Job, settings: RuntimeSettings) -> None:
    """Returns after SIGTERM, SIGINT or the job's end, once the workers have drained.

    Raises PifError if they cannot work.
    """
    configure_logs(settings.log_format, settings.log_level, "supervisor")
    record_format.warm_up()
    origins.warm_up()
    gc.collect()  # A Kafka client that an exception still holds has threads, and a worker forked beside them can crash.
    _Supervisor(job, settings).run()


class _Supervisor:
    def __init__(self, job: Job, settings: RuntimeSettings) -> None:
        self._job, self._settings = job, settings
        self._folder = group_folder(settings.data_dir, job.group)
        self._slots = [_Slot(number) for number in range(settings.workers)]
        self._status = Status(settings.workers)
        self._is_stopping = False
        self._finished: set[int] = set()

    def run(self) -> None:
        for each in STOP_SIGNALS:
            signal.signal(each, self._on_signal)
        if self._settings.http_port != 0:
            server = serve_status(self._status, self._settings.http_host, self._settings.http_port)
            register_after_fork(server, lambda inherited: inherited.socket.close())
        try:
            while not self._is_stopping:
                for slot in self._slots:
                    if slot.process is None and time.monotonic() >= slot.starts_at:
                        self._start(slot)
                for slot, code in self._listen():
                    self._plan_restart(slot, code)
        finally:
            is_drained = self._drain()
        if not is_drained:
            raise PifError("a worker could not drain; nothing is lost, but the next start repeats its last messages")

    def _on_signal(self, *_: Any) -> None:
        self._is_stopping = True

    def _start(self, slot: _Slot) -> None:
        slot.pipe, workers_end = _processes.Pipe(duplex=False)
        arguments = (self._job, self._settings, self._folder, slot.number, workers_end, os.getpid())
        slot.process = _processes.Process(target=run_worker, args=arguments)
        # The signals stay blocked until the worker has handlers of its own.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            slot.process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        workers_end.close()
        slot.starts_at = time.monotonic()
        log.info("started worker %d of group %s, pid %d", slot.number, self._job.group, slot.process.pid)

    def _listen(self) -> list[tuple[_Slot, int]]:
        """Takes in reports for a moment. Returns the slots whose workers ended, with their exit codes."""
        ended = []
        readable = wait([slot.pipe for slot in self._slots if slot.pipe], timeout=0.1)
        for slot in self._slots:
            if slot.pipe and slot.pipe in readable:
                try:
                    self._note(slot, slot.pipe.recv())
                except (EOFError, OSError):
                    slot.process.join()
                    ended.append((slot, slot.process.exitcode))
                    slot.pipe.close()
                    slot.process = slot.pipe = None
                    self._status.note_end(slot.number)
        return ended

    def _note(self, slot: _Slot, report: Report) -> None:
        self._status.note(slot.number, report)
        for partition, partition_count in report.finished:
            self._finished.add(partition)
            if len(self._finished) == partition_count and not self._is_stopping:
                log.info("all of the input up to its end is done")
                self._is_stopping = True

    def _plan_restart(self, slot: _Slot, code: int) -> None:
        if self._is_stopping:
            return
        if code == EXIT_BAD_SETTINGS:
            raise PifError(f"worker {slot.number} cannot go on, for the reason logged above")
        if time.monotonic() - slot.starts_at > _STEADY_S:
            slot.quick_ends = slot.failures = 0
        was_killed = code in (0, -signal.SIGKILL)
        slot.quick_ends += not was_killed
        slot.failures += not was_killed and code != EXIT_TRY_AGAIN
        if slot.failures >= _MOST_FAILURES:
            raise PifError(f"worker {slot.number} failed {slot.failures} times in a row, for the reason logged above")
        delay_s = min(0.125 * 2 ** min(slot.quick_ends, 10), _LONGEST_BACKOFF_S)
        slot.starts_at = time.monotonic() + delay_s
        self._status.restarts += 1
        how = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
        log.warning("worker %d %s; starting it again in %g s", slot.number, how, delay_s)

    def _drain(self) -> bool:
        for slot in self._slots:
            if slot.process:
                slot.process.terminate()
        deadline = time.monotonic() + _DRAIN_S
        codes: list[int] = []
        while living := [slot.process for slot in self._slots if slot.process]:
            if time.monotonic() > deadline:
                for process in living:
                    process.kill()
            codes += [code for _, code in self._listen()]
        log.info("stopped")
        return set(codes) <= {0, EXIT_TRY_AGAIN}
