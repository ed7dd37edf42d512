"""A worker process. Whatever goes wrong it exits, and recovers as it would from a crash."""

import asyncio
import contextlib
import gc
import logging
import os
import resource
import signal
import threading
import time
import zlib
from multiprocessing.connection import Connection as Pipe
from pathlib import Path

import numpy as np
import uvloop
from aiokafka.errors import KafkaError

from pif_engine.errors import PifError
from streams.runtime import metrics
from streams.runtime.failures import explain
from streams.runtime.faust_fixes.app import make_app
from streams.runtime.faust_fixes.connections import connection_trouble, member_urls
from streams.runtime.faust_fixes.reader import Reader
from streams.runtime.health import Report
from streams.runtime.job import Job, TryAgainLater
from streams.runtime.logs import configure_logs
from streams.runtime.runner import Runner
from streams.runtime.settings import RuntimeSettings
from streams.runtime.supervision.data_folder import claim_folder
from streams.runtime.upgrade import Member, common_format

EXIT_FAILED, EXIT_TRY_AGAIN, EXIT_BAD_SETTINGS = 1, os.EX_TEMPFAIL, os.EX_CONFIG
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_REPORT_S = 0.25
_LEAVE_GROUP_S = 5.0
# A worker may make no progress for two sessions, which a rebalance can take, plus this long. Then it is unhealthy.
_PATIENCE_S = 8.0
_MOST_FILES = 1 << 20

log = logging.getLogger("pif")


def run_worker(job: Job, settings: RuntimeSettings, folder: Path, number: int, pipe: Pipe, parent_pid: int) -> None:
    for each in STOP_SIGNALS:
        signal.signal(each, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    configure_logs(settings.log_format, settings.log_level, f"worker {number}")
    threading.Thread(target=_die_with, args=[parent_pid], daemon=True).start()
    _allow_more_files()
    _keep_freed_memory()
    try:
        code = uvloop.new_event_loop().run_until_complete(_work(job, settings, folder, pipe))
    except Exception as error:
        code = _end(error, job.group, pipe)
    os._exit(code)  # Faust's consumer thread may be waiting for a broker that is gone.


async def _work(job: Job, settings: RuntimeSettings, folder: Path, pipe: Pipe) -> int:
    stages = job.make_stages()
    layout = f"{zlib.crc32(' '.join(stage.source for stage in stages).encode()):x}"
    app = make_app(job.group, job.connection, claim_folder(folder), settings.session_seconds, Member(layout).url)
    runner = Runner(app, job, stages, settings)
    # A round makes thousands of short-lived tuples and no cycles.
    gc.freeze()
    gc.set_threshold(50_000)

    async def run_app() -> None:
        # A worker that has to wait does so outside the group, where it holds up none of the partitions.
        common_format(map(Member.of_url, await member_urls(job.connection, job.group)), job.group)
        await app.start()
        await app.wait_until_stopped()
        raise app.crash_reason or TryAgainLater("Faust stopped")

    for each in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(each, runner.drain)
    watch = _watch(runner, pipe, _PATIENCE_S + 2 * settings.session_seconds)
    tasks = [asyncio.ensure_future(each) for each in (run_app(), watch)]
    done, _ = await asyncio.wait([runner.finished, *tasks], return_when=asyncio.FIRST_COMPLETED)
    error = done.pop().exception()
    runner.abandon()
    tasks[1].cancel()
    code = _end(error, job.group, pipe) if error else 0
    if not error:
        pipe.send(Report(False, list(metrics.REGISTRY.collect())))
    with contextlib.suppress(Exception):
        # Leaving the group spares the others the wait for our session to run out.
        await asyncio.wait_for(Reader.of(app).leave_group(), _LEAVE_GROUP_S)
    return code


async def _watch(runner: Runner, pipe: Pipe, patience_s: float) -> None:
    """Reports to the supervisor.

    It ends the worker, to be started again, once the worker has made no progress for twice the time after which it
    counts as unhealthy.
    """
    had_trouble = False
    while True:
        still_s, trouble = runner.pulse.still_s(), None
        if still_s > patience_s:
            trouble = f"has waited {still_s:.0f} s for {runner.pulse.awaited}"
        elif unanswered := runner.unanswered(patience_s):
            trouble = f"gets no answer for partition {unanswered[0].partition} of {unanswered[0].topic}"
        if still_s > 2 * patience_s:
            raise TryAgainLater(f"the worker {trouble}")
        if trouble:
            trouble = ": ".join(filter(None, [f"the worker {trouble}", connection_trouble()]))
        if trouble and not had_trouble:
            log.error("%s", trouble)
        elif had_trouble and not trouble:
            log.info("the worker is making progress again")
        had_trouble = bool(trouble)
        collected = list(metrics.REGISTRY.collect())
        pipe.send(Report(runner.is_ready, collected, trouble, runner.has_advanced, finished=runner.finished_partitions))
        await asyncio.sleep(_REPORT_S * (4 if runner.is_ready and runner.has_advanced else 1))


def _end(error: BaseException, group: str, pipe: Pipe) -> int:
    """Says why the worker ends, and returns its exit code."""
    reason = ": ".join(filter(None, explain(error, group)))
    if isinstance(error, PifError):
        code = EXIT_BAD_SETTINGS
        log.error("%s", reason)
    elif isinstance(error, TryAgainLater | KafkaError):  # Rights and limits can be mended while we wait.
        code = EXIT_TRY_AGAIN
        if (trouble := connection_trouble()) and trouble not in reason:
            reason += f"; {trouble}"
        log.warning("stopping, to start again from the last checkpoint: %s", reason)
    else:
        code = EXIT_FAILED
        log.error("stopping on an unexpected error: %s", reason, exc_info=error)
    with contextlib.suppress(OSError):
        pipe.send(Report(False, list(metrics.REGISTRY.collect()), end_reason=reason))
    return code


def _allow_more_files() -> None:
    """Raises the limit on open files.

    Each partition has a RocksDB, and the usual soft limit of 1,024 serves fewer than a hundred.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (_MOST_FILES if hard == resource.RLIM_INFINITY else hard, 10_240):  # macOS allows only the second.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            return


def _keep_freed_memory() -> None:
    """Stops glibc from giving a round's buffers back to the system, which would clear them again for the next round.

    It keeps up to twice the largest block that has been freed, if that is under 32 MiB.
    """
    np.empty(30 << 20, np.uint8)


def _die_with(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(0.1)
    os._exit(EXIT_FAILED)
