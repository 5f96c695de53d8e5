"""The real data sets that come with the package. Their origins are in `bundled/SOURCES.md`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from bayes_tail.core.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

FOLDER = Path(__file__).parent / "bundled"


def dataset_names() -> list[str]:
    """The names of the bundled data sets.

    Examples
    --------
    >>> "danish_fire" in dataset_names()
    True
    """
    return sorted(path.stem for path in FOLDER.glob("*.csv"))


def dataset_path(name: str) -> Path:
    """The CSV file of a bundled data set. The name may end in `.csv`.

    Examples
    --------
    >>> dataset_path("danish_fire").name
    'danish_fire.csv'
    """
    stem = name.removesuffix(".csv")
    if stem not in dataset_names():
        raise InputError(f"there is no bundled data set '{name}'. {suggestion(stem, dataset_names())}")
    return FOLDER / f"{stem}.csv"


def dataset(name: str) -> pd.DataFrame:
    """A bundled data set, with the columns of its file. Returns, yields and spreads are fractions.

    Examples
    --------
    >>> int(dataset("tornado_deaths")["deaths"].max())
    158
    """
    path = dataset_path(name)
    import pandas as pd

    table = pd.read_csv(path)
    if "date" in table:
        table["date"] = pd.to_datetime(table["date"])
    return table
