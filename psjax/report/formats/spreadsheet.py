"""The report's tables as CSV files, which a spreadsheet can open safely."""

import csv
import os
import pathlib
import unicodedata
from collections.abc import Mapping

import pandas as pd

from psjax.atomic import check_folder, expanded, replacing
from psjax.errors import visible

_FORMULA = ("=", "+", "-", "@")


def as_text(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. Numbers are left alone."""
    if not isinstance(value, str):
        return value
    text = visible(value)
    # Some spreadsheets trim a cell first, or take full-width signs for the plain ones.
    return "'" * (text != "-" and unicodedata.normalize("NFKC", text).lstrip().startswith(_FORMULA)) + text


def write_tables(tables: Mapping[str, pd.DataFrame], folder: str | os.PathLike[str]) -> list[pathlib.Path]:
    """One file for each. Without the byte-order mark, Excel would not read them as UTF-8."""
    check_folder(folder)
    place, paths = pathlib.Path(expanded(folder)), []
    place.mkdir(exist_ok=True)
    for key, table in tables.items():
        paths.append(place / f"{key}.csv")
        with replacing(paths[-1]) as temporary:
            safe = table.map(as_text).rename(columns=as_text)
            safe.to_csv(temporary, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)
    return paths
