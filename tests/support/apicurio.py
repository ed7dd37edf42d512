"""Apicurio Registry from Maven Central: a real schema registry, with the routes of Confluent's."""

import contextlib
import os
import shutil
import subprocess
import tarfile
import tempfile
import urllib.request
from pathlib import Path

from confluent_kafka.schema_registry import SchemaRegistryClient

from deploy.kafka.local_kafka import DIE_WITH_PARENT, free_port
from pif_engine.cache import cache_folder
from tests.support.kafka import unavailable
from tests.support.waiting import wait_until

VERSION = "2.3.1.Final"


@contextlib.contextmanager
def running_apicurio(folder):
    """Gives its URL. Every subject must stay BACKWARD compatible, which is Confluent's default."""
    if not (shutil.which("java") and shutil.which("mvn")):
        unavailable("this test runs Apicurio Registry, which needs Java and Maven")
    port = free_port()
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    settings = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-Dh2.bindAddress=127.0.0.1"]
    java = ["java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", *settings, "-jar", _runner_jar()]
    with (folder / "log").open("wb") as log:
        command = ["sh", "-c", DIE_WITH_PARENT, "sh", *java]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True)
    try:
        wait_until(lambda: _set_backward(url), f"Apicurio, whose log is {folder / 'log'}", 180)
        yield url
    finally:
        process.kill()
        process.communicate()


def client_of(url):
    """A client remembers what it has seen, so take a new one for each question."""
    return SchemaRegistryClient({"url": url})


def _set_backward(url):
    body, headers = b'{"compatibility": "BACKWARD"}', {"Content-Type": "application/json"}
    request = urllib.request.Request(f"{url}/config", body, headers, method="PUT")
    with contextlib.suppress(OSError), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request):
        return True
    return False


def _runner_jar():
    folder = cache_folder("apicurio") / VERSION
    if not folder.is_dir():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            maven = ["mvn", "-q", "-B", goal, artifact, f"-DoutputDirectory={scratch}"]
            fetched = subprocess.run(maven, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            assert fetched.returncode == 0, fetched.stdout[-3000:]
            with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(scratch, "unpacked"), filter="data")
            with contextlib.suppress(OSError):  # Another process may have fetched it first.
                os.rename(Path(scratch, "unpacked"), folder)
    return folder / f"apicurio-registry-app-{VERSION}-runner.jar"
