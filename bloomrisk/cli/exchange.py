"""The commands that pass designs and runs to and from other tools."""

from pathlib import Path
from typing import Any

import click

import bloomrisk as br
from bloomrisk.cli import console, options
from bloomrisk.cli.options import COUNT, PATH
from bloomrisk.cli.studies import present
from bloomrisk.errors import InputError


@click.command("export-design")
@options.study
@options.make_file_option("--out", [".csv"], "The table.  [default: STUDY_design.csv]")
@options.overwrite
def export_design(study: Path, out: Path | None, overwrite: bool) -> None:
    """Write a study's members as CSV, to run them in another program."""
    loaded, out = br.Study(study), out or Path(f"{study.stem}_design.csv")
    if out.exists() and not overwrite:  # it may hold outputs by now, which took days to compute
        raise InputError(f"{out} exists. Choose another name with --out, or replace it with --overwrite.")
    br.export_design(loaded, out)
    console.tell(
        f"Wrote {loaded.design.size:,} members to {out}. Add a column for each output, then: "
        f"bloomrisk import-runs {console.quote_argument(out)} --study {console.quote_argument(study)}"
    )


@click.command("import-runs")
@click.argument("table", type=PATH)
@click.option("--study", type=PATH, metavar="FILE", help="The study whose exported design was run.")
@click.option(
    "--output", "outputs", multiple=True, metavar="NAME", help="An output column. Repeat it for more."
)
@click.option(
    "--input", "inputs", multiple=True, metavar="NAME", help="An input column.  [default: all others]"
)
@click.option(
    "--event",
    "events",
    multiple=True,
    metavar="NAME=CONDITION",
    callback=options.read_pairs(click.STRING),
    help='An event, such as "bloom=peak > 4". Repeat it for more.',
)
@options.make_folder_option("TABLE_results")
@options.overwrite
@options.full
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the table.")
@click.option("--header-row", type=COUNT, metavar="N", help="The row that holds the column names.")
@click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
@click.option("--missing", metavar="CODE", help="What marks a missing value, such as -9999.")
@click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1250.")
def import_runs(
    table: Path, study: Path | None, out: Path | None, overwrite: bool, full: bool, **how: Any
) -> None:
    """Answer from runs made elsewhere, as `run` does from its own.

    TABLE is a CSV or .xlsx file with a row for each run. Give either --study or the --output columns.
    """
    results = br.import_runs(table, study, **options.pick_typed(how))

    from bloomrisk.results.store.open_save import save_results

    out = out or Path(f"{table.stem}_results")
    save_results(results, out, overwrite=overwrite)
    present(results, out, full)


@click.command("from-salib")
@click.argument("file", type=PATH)
def from_salib(file: Path) -> None:
    """Print a SALib parameter file as a study's [parameters] table."""
    from bloomrisk.files.writing import spell_toml_key, spell_toml_value

    entries = [
        f"{spell_toml_key(name)} = {spell_toml_value(spec)}" for name, spec in br.from_salib(file).items()
    ]
    console.print_source("\n".join(["[parameters]", *entries]))


COMMANDS = [export_design, import_runs, from_salib]
