"""A standalone Spark cluster on loopback, whose workers each have a cache of pif's that starts empty."""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pyspark

from benchmarks.matcher_runs import PROJECT
from deploy.kafka.local_kafka import free_port

HOST = "127.0.0.1"
SPARK_HOME = Path(pyspark.__file__).parent

_START_SECONDS = 120


class SparkCluster(NamedTuple):
    url: str
    environment: dict[str, str]
    caches: list[Path]

    def submit(self, *arguments: object) -> None:
        words = [str(word) for word in (SPARK_HOME / "bin" / "spark-submit", "--master", self.url, *arguments)]
        done = subprocess.run(words, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"the Spark job failed:\n{done.stdout[-4000:]}\n{done.stderr[-2000:]}")


@contextmanager
def spark_cluster(folder: Path, worker_count: int) -> Iterator[SparkCluster]:
    """Each worker has one core, and so runs one executor."""
    settings = {
        "spark.ui.enabled": "false",
        # The master and the workers have status pages that no setting turns off. These leave them unable to act.
        "spark.ui.killEnabled": "false",
        "spark.master.ui.decommission.allow.mode": "DENY",
        "spark.master.rest.enabled": "false",
        "spark.driver.host": HOST,
        # The cluster runs whatever it is sent, so only this process's children may talk to it.
        "spark.authenticate": "true",
        "spark.authenticate.secret": secrets.token_hex(),
        # A job waits for every executor, so that the first to start cannot do all the work.
        "spark.cores.max": worker_count,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.scheduler.maxRegisteredResourcesWaitingTime": f"{_START_SECONDS}s",
    }
    (folder / "spark-defaults.conf").write_text("".join(f"{name} {value}\n" for name, value in settings.items()))
    environment = {name: value for name, value in os.environ.items() if name != "PIF_CACHE_DIR"} | {
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_CONF_DIR": str(folder),
        "SPARK_LOCAL_IP": HOST,
        "SPARK_LOCAL_DIRS": str(folder),
        "PYSPARK_PYTHON": sys.executable,
        "PYTHONPATH": str(PROJECT),
    }
    port = free_port()
    url, caches = f"spark://{HOST}:{port}", [folder / f"cache-{number}" for number in range(worker_count)]
    with ExitStack() as stack:
        master = "master.Master", "--port", port
        stack.enter_context(_daemon(master, environment, folder / "master.log", "New state: ALIVE"))
        for number, cache in enumerate(caches):
            worker = "worker.Worker", "--cores", 1, "--memory", "2g", "--work-dir", folder / f"work-{number}"
            own, log = environment | {"PIF_CACHE_DIR": str(cache)}, folder / f"worker-{number}.log"
            stack.enter_context(_daemon((*worker, url), own, log, "Successfully registered"))
        yield SparkCluster(url, environment | {"PIF_CACHE_DIR": str(folder / "cache-driver")}, caches)


@contextmanager
def _daemon(words: tuple[object, ...], environment: dict[str, str], log: Path, ready_text: str) -> Iterator[None]:
    name, *options = map(str, words)
    program = [str(SPARK_HOME / "bin" / "spark-class"), f"org.apache.spark.deploy.{name}"]
    with log.open("wb") as file:
        command = [*program, "--host", HOST, "--webui-port", "0", *options]
        process = subprocess.Popen(command, env=environment, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + _START_SECONDS
        while ready_text not in log.read_text():
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"Spark's {name} did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.2)
        yield
    finally:
        process.terminate()
        process.wait()
