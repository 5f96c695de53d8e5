import pytest

from bayes_tail.data.source import DataSource, read_observations


@pytest.fixture
def read(tmp_path):
    def read(content, companions=(), **keys):
        (tmp_path / "claims.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_observations(DataSource.parse({"file": "claims.csv", **keys}), tmp_path, companions)

    return read
