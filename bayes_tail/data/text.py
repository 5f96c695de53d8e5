"""Text files."""
from pathlib import Path


def read_text(path, encoding=None):
    return Path(path).read_text(encoding=encoding or "utf-8-sig")
