"""Compressed files and archives: gzip, bzip2, xz, zip and tar. Nothing is written to disk."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.data.parsing.cells import quoted
from bayes_tail.data.readers import limits

_MOST_LAYERS = 3  # a compressed file in a compressed tar archive; an archive can be made to hold itself
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".rdb"}
_DAMAGE = (OSError, EOFError, ValueError, NotImplementedError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(content: bytes, member: str | None) -> tuple[bytes, str | None]:
    """The file inside any compression, and its name if it came out of an archive."""
    name = None
    for _ in range(_MOST_LAYERS + 1):
        try:
            layer = _inside(content, member)
        except InputError:
            raise
        except (*_DAMAGE, tarfile.TarError, MemoryError):
            raise InputError("it is damaged or cut short, and cannot be unpacked. Fetch or save it again.") from None
        if layer is None:
            if member is not None and name is None:
                raise InputError("it is not an archive of files. Remove the key `member`.")
            return content, name
        content, name = layer[0], layer[1] or name
    raise InputError("it holds archives within archives. Unpack it, and name the table's own file.")


def _inside(content: bytes, member: str | None) -> tuple[bytes, str | None] | None:
    packed = io.BytesIO(content)
    if content.startswith(b"\x1f\x8b"):
        return _within_limit(gzip.GzipFile(fileobj=packed)), None
    if re.match(rb"BZh[1-9]1AY&SY", content):
        return _within_limit(bz2.BZ2File(packed)), None
    if content.startswith(b"\xfd7zXZ\0"):
        return _within_limit(lzma.LZMAFile(packed)), None
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
        return _from_tar(packed, member)
    if content.startswith(b"PK\x03\x04"):
        return _from_zip(packed, member)
    return None


def _from_zip(packed: IO[bytes], member: str | None) -> tuple[bytes, str] | None:
    """None for a workbook, which is a zip file too."""
    with zipfile.ZipFile(packed) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return None
        entry = archive.getinfo(_chosen([each.filename for each in archive.infolist() if not each.is_dir()], member))
        if entry.flag_bits & 1:
            raise InputError("it is protected by a password. Unpack it, and name the table's own file.")
        # zipfile expands its other methods without regard to the number of bytes asked for.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("it is compressed by an unusual method. Unpack it, and name the table's own file.")
        return _within_limit(archive.open(entry)), entry.filename


def _from_tar(packed: IO[bytes], member: str | None) -> tuple[bytes, str]:
    with tarfile.open(fileobj=packed, mode="r:") as archive:
        files = {entry.name: entry for entry in archive if entry.isfile()}
        name = _chosen(list(files), member)
        stream = archive.extractfile(files[name])
        assert stream is not None
        return _within_limit(stream), name


def _chosen(names: list[str], member: str | None) -> str:
    names = [name for name in names if not re.search(r"(?:^|/)(?:__MACOSX/|\.[^/]*$)", name)]
    if not names:
        raise InputError("the archive holds no file. Fetch or save it again.")
    if member is None:
        found = [name for name in names if PurePosixPath(name).suffix.lower() in _TABLE_SUFFIXES] or names
    else:
        found = [name for name in names if name == member]
        found = found or [name for name in names if PurePosixPath(name).name.casefold() == member.casefold()]
        if not found:
            raise InputError(f"the archive holds no file {quoted(member)}. {suggestion(member, names[:40])}")
    if len(found) > 1:
        shown = ", ".join(map(quoted, found[:20]))
        raise InputError(f'the table could be in any of the files {shown}. Name one: member = "{found[0]}".')
    return found[0]


def _within_limit(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    """The size that an archive declares may be false, so the bytes are counted as they come."""
    with stream:
        content = stream.read(limits.MAX_FILE_BYTES + 1)
    limits.check_bytes(len(content), limits.MAX_FILE_BYTES, "unpacks to more than")
    return content
