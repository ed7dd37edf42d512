from benchmarks.releases.installing import PROJECT
from tests.support.releases import RELEASES, installed


def test_a_release_runs_its_own_code_even_if_the_search_path_names_the_checkout(monkeypatch):
    release = installed(RELEASES[-1])
    monkeypatch.setenv("PYTHONPATH", str(PROJECT))
    done = release.run([release.python, "-c", "import pif_engine; print(pif_engine.__file__)"])
    assert done.stdout.startswith(str(release.folder))
