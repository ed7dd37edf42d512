import pytest


@pytest.fixture(autouse=True)
def map_cache(tmp_path, monkeypatch):
    """The folder of an empty map cache."""
    monkeypatch.setenv("PIF_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "maps"
