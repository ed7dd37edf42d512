"""Installs a commit of this repository in a virtual environment of its own."""

import fcntl
import hashlib
import os
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import venv
from pathlib import Path
from typing import NamedTuple

from pif_engine.cache import cache_folder

PROJECT = Path(__file__).parents[2]
_EXTRAS = "gis,gtfs,parquet,registry"


class NoSuchCommit(Exception):
    """The commit is not in this clone, which may be a shallow one."""


class Installation(NamedTuple):
    name: str
    python: Path
    folder: Path
    """Where to run it. Python imports from the current folder first, so that decides which pif runs."""

    @property
    def pif(self) -> list[str]:
        return [str(self.python), "-m", "streams"]

    @property
    def environment(self) -> dict[str, str]:
        """A search path that names the checkout would run that in place of a release, and nothing would differ."""
        return {} if self.folder == PROJECT else {"PYTHONPATH": ""}

    def run(self, command: list[object]) -> subprocess.CompletedProcess[str]:
        environment = os.environ | self.environment
        return subprocess.run(list(map(str, command)), cwd=self.folder, env=environment, capture_output=True, text=True)


CHECKOUT = Installation("checkout", Path(sys.executable), PROJECT)


def install(commit: str) -> Installation:
    """Installs the commit once, in pif's cache folder.

    The environment borrows the packages of the running one, so pip fetches only those that the commit needs in other
    versions. That is quick, and a difference in speed then comes from pif and not from its dependencies.
    """
    found = subprocess.run(["git", "rev-parse", "--verify", f"{commit}^{{commit}}"], cwd=PROJECT, capture_output=True)
    if found.returncode:
        raise NoSuchCommit(f"{commit} is not in this clone; `git fetch --unshallow` fetches the whole history")
    full_hash = found.stdout.decode().strip()
    lender = sysconfig.get_path("purelib")
    folder = cache_folder("releases") / f"{full_hash[:12]}-{hashlib.sha256(lender.encode()).hexdigest()[:8]}"
    installation = Installation(commit, folder / "bin" / "python", folder)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            _install(full_hash, installation, lender)
            (folder / "installed").touch()
    return installation


def _install(full_hash: str, installation: Installation, lender: str) -> None:
    venv.create(installation.folder, clear=True, symlinks=True)
    (packages,) = installation.folder.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(lender)
    with tempfile.TemporaryDirectory() as scratch:
        archive, source = Path(scratch, "source.tar"), Path(scratch, "source")
        subprocess.run(["git", "archive", "--output", archive, full_hash], cwd=PROJECT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(source, filter="data")
        pip = installation.run([installation.python, "-m", "pip", "install", "--quiet", f"{source}[{_EXTRAS}]"])
    if pip.returncode:
        raise RuntimeError(f"pip could not install {installation.name}:\n{pip.stderr[-3000:]}")
