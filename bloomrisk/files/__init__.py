"""Files as people save them: text, TOML and tables. Importing this stays light."""

from bloomrisk.files.options import TABLE_KEYS, TableOptions
from bloomrisk.files.table import DataTable, read_table
from bloomrisk.files.text import read_text
from bloomrisk.files.toml import parse_toml, read_toml
from bloomrisk.files.writing import write_csv

__all__ = [
    "TABLE_KEYS",
    "DataTable",
    "TableOptions",
    "parse_toml",
    "read_table",
    "read_text",
    "read_toml",
    "write_csv",
]
