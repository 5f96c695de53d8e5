import pytest
from hypothesis import HealthCheck, settings

from bayes_tail.risks import registry

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Keeps the tests out of the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYES_TAIL_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """A family that one test registers is not seen by the next."""
    monkeypatch.setattr(registry, "_registered", {})
