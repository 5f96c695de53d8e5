import pytest

from bayes_tail.risks import registry


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """A family that one test registers is not seen by the next."""
    monkeypatch.setattr(registry, "_registered", {})
