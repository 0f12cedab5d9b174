"""Refuse a table in which a patient has several rows."""

from psjax.data.quoting import quoted, quoted_list
from psjax.errors import DataError
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import as_column
from psjax.reading.wording import counted


def check_one_parameter(table: Table) -> None:
    """Refuse a CDISC data set that has several rows a patient, which would count each patient several times."""
    for position, name in enumerate(table.names):
        if name.upper() == "PARAMCD":
            column = as_column(table, position)
            codes = sorted({column.values[i] for i in column.present} - {""})
            if len(codes) > 1:
                raise DataError(
                    f"Column {quoted(name)} has {counted(len(codes), 'parameter')}, {quoted_list(codes)}, so each "
                    "patient has several rows. Keep one parameter, or give each its own columns."
                )
