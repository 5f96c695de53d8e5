"""Writing a run to its folder so that nothing there is lost, and reading it back."""

from bayes_tail.study.storage.loading import load
from bayes_tail.study.storage.names import file_stem
from bayes_tail.study.storage.writing import Verbatim, check_folder, store

__all__ = ["Verbatim", "check_folder", "file_stem", "load", "store"]
