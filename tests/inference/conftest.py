import pytest


@pytest.fixture
def uncompiled():
    """For small PyMC models, which take longer to compile than to run without it."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
