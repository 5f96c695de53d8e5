"""How a command ends when it fails. Only the standard library is used here, so that a broken import is caught too."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import tempfile
import traceback

from bayes_tail.core.version import __version__

BAD_INPUT = 2
INTERNAL_ERROR = 4
_INTERRUPTED = 130  # as shells report SIGINT
_PIPE_CLOSED = 141  # and SIGPIPE

# The user can mend these, and a traceback would add nothing.
_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.ENOTDIR, errno.ENAMETOOLONG)
_LONGEST_CAUSE = 300


def explain(error: BaseException) -> int:
    """Tell the user of an error that is not an `InputError`, and give the exit code."""
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED
    if _is_closed_output(error):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
        return _PIPE_CLOSED
    if isinstance(error, OSError) and error.errno in _OF_THE_DISK:
        place = f"{error.filename}: " if error.filename else ""
        print(f"Error: {place}{error.strerror}. Check the path, its permissions and the free space.", file=sys.stderr)
        return BAD_INPUT
    cause = f"{type(error).__name__}: {error}".strip().splitlines()[0][:_LONGEST_CAUSE]
    details = f"bayes-tail {__version__}\n{''.join(traceback.format_exception(error))}"
    with contextlib.suppress(OSError):
        details = f"The traceback is in {_kept(details)}. Please send it with a report of the fault."
    print(f"Internal error: {cause}\n{details}", file=sys.stderr)
    return INTERNAL_ERROR


def _is_closed_output(error: BaseException) -> bool:
    """As in ``bayes-tail ... | head``. Rich turns the error into an exit of its own."""
    return isinstance(error.__context__ if isinstance(error, SystemExit) else error, BrokenPipeError)


def _kept(details: str) -> str:
    with tempfile.NamedTemporaryFile("wb", prefix="bayes-tail-error-", suffix=".txt", delete=False) as file:
        file.write(details.encode(errors="replace"))
    return file.name
