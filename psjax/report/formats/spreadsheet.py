"""The report's tables as CSV files, which a spreadsheet can open safely."""

import csv
import os
import pathlib
import unicodedata
from collections.abc import Mapping

import pandas as pd

from psjax.core.atomic import check_folder, expanded, replacing
from psjax.core.errors import visible

_FORMULA = ("=", "+", "-", "@")


def _defused(value: object) -> object:
    """Prefix an apostrophe to a cell's text if a spreadsheet would run it as a formula. Numbers are left alone."""
    if not isinstance(value, str):
        return value
    text = visible(value)
    # Some spreadsheets trim a cell first, or take full-width signs for the plain ones.
    return "'" * (text != "-" and unicodedata.normalize("NFKC", text).lstrip().startswith(_FORMULA)) + text


def write_tables(tables: Mapping[str, pd.DataFrame], folder: str | os.PathLike[str]) -> list[pathlib.Path]:
    """Write each table to a CSV file in a folder, with the byte-order mark that Excel needs to read UTF-8."""
    check_folder(folder)
    place = pathlib.Path(expanded(folder))
    paths = {place / f"{key}.csv": table.map(_defused).rename(columns=_defused) for key, table in tables.items()}
    for path, table in paths.items():
        if path.exists() and not _is_ours(path, table):  # such as the user's own trials.csv
            raise FileExistsError(f"Cannot write {visible(path)}: it is not a table from psjax. Name another folder.")
    place.mkdir(exist_ok=True)
    for path, table in paths.items():
        with replacing(path) as temporary:
            table.to_csv(temporary, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)
    return list(paths)


def _is_ours(path: pathlib.Path, table: pd.DataFrame) -> bool:
    """Whether an existing file begins with the header that psjax writes for a table, and so may be overwritten."""
    start = f'"{table.columns[0]}",'.encode("utf-8-sig")
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(start)) == start
