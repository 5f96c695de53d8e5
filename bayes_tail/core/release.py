"""Which code this is. Work done in pieces, at different times or on different machines, must all come from one."""

from __future__ import annotations

import functools
import hashlib
from pathlib import Path

from bayes_tail.core.version import __version__


@functools.cache
def release() -> str:
    """The version with a digest of the source, because builds that share a version number can still differ."""
    package, digest = Path(__file__).parents[1], hashlib.blake2b(digest_size=4)
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()}"
