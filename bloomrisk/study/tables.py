"""`[tables]` in a study: they join the model's own, and replace those of the same name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bloomrisk.models import Model
from bloomrisk.models.model_file import read_model
from bloomrisk.models.table_keys import read_lookups
from bloomrisk.study.keys import StudyFile
from bloomrisk.study.serialise import Loaded


def add_study_tables(
    model: Model, file: StudyFile, loaded: Loaded, folder: Path, source: str
) -> tuple[Model, dict[str, dict[str, Any]]]:
    """The model with the study's tables, and the columns that these read from files."""
    taken = {*model.states, *model.parameters, *model.definitions, *file.parameters, *file.forcing}
    tables = read_lookups(file.tables, taken, folder, source, loaded.get("tables"))
    columns = {
        name: {"x": list(table.x), "y": list(table.y)}
        for name, table in tables.items()
        if "file" in file.tables[name]
    }
    if model.text and any(model.tables.get(name, table) != table for name, table in tables.items()):
        parts = read_model(model.text, model.source, given=tables)
        return replace(Model(**vars(parts)), name=model.name), columns
    return replace(model, tables=model.tables | tables) if tables else model, columns
