"""Files as people save them: text, TOML and tables. Importing this stays light."""

from bloomrisk.files.text import read_text
from bloomrisk.files.toml import parse_toml, read_toml

__all__ = ["parse_toml", "read_text", "read_toml"]
