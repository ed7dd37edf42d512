"""The released commits, the oldest first, and what was kept of each."""

import json

from benchmarks.releases.installing import NoSuchCommit, install
from tests.support.commands import ROOT
from tests.support.kafka import unavailable

RELEASES = ("3413906", "2c3bd64")


def sample_of(release):
    return json.loads((ROOT / "tests" / "releases" / "samples" / f"{release}.json").read_text())


def installed(release):
    try:
        return install(release)
    except NoSuchCommit as error:
        unavailable(str(error))
