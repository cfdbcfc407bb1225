"""The command line: parsing and printing only.

Commands import the engine inside their bodies, so that `--help` and a mistyped flag answer at once.
"""

import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from bloomrisk import __version__
from bloomrisk.cli import analyses, console, dynamics, exchange, studies
from bloomrisk.errors import InputError, RunError, shown, suggest

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_SECTIONS = {
    "Run a study": studies.COMMANDS,
    "Ask about its results": analyses.ON_RESULTS,
    "Search with a study": analyses.ON_STUDIES,
    "Explore a model": dynamics.COMMANDS,
    "Work with other tools": exchange.COMMANDS,
}


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{item.name:16}", item.get_short_help_str(200)) for item in commands])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command = super().get_command(ctx, cmd_name.replace("_", "-"))
        if command is None and not ctx.resilient_parsing:
            begun = [name for name in self.commands if name.startswith(cmd_name)]
            hint = suggest(begun[0] if len(begun) == 1 else cmd_name, self.commands)
            if cmd_name.lower().endswith(".toml"):
                hint = f"To run that study: bloomrisk run {console.quote_argument(cmd_name)}"
            ctx.fail(f"No such command {shown(cmd_name)}. {hint}")
        return command


@click.group(
    cls=_Commands,
    commands=[command for commands in _SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    epilog="Start with `bloomrisk demo`. `bloomrisk COMMAND --help` explains one command.",
)
@click.version_option(__version__, message="bloomrisk %(version)s")
@click.pass_context
def bloomrisk(context: click.Context) -> None:
    """How likely is a bloom, which parameters decide it, and how much load is safe?"""
    if context.invoked_subcommand is None:
        console.write(context.get_help())


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    is_own_process = arguments is None
    # Imports make objects by the hundred thousand, and searching them for cycles took a tenth of the demo.
    if is_own_process:
        gc.set_threshold(20_000)
    status = _run_command(arguments)
    if is_own_process:
        gc.freeze()
    sys.exit(status)


def _run_command(arguments: Sequence[str] | None) -> int:
    debugging = bool(os.environ.get("BLOOMRISK_DEBUG"))
    try:
        with console.show_warnings_as_notes(others=debugging):
            # On Windows click would expand the * of a condition such as "N*P > 2" against file names.
            status = bloomrisk.main(arguments, "bloomrisk", standalone_mode=False, windows_expand_args=False)
        return status or DONE
    except (KeyboardInterrupt, click.Abort):
        console.tell("Interrupted.")
        return INTERRUPTED
    except click.UsageError as error:
        more = f"\nSee `{error.ctx.command_path} --help`." if error.ctx else ""
        console.tell(f"Error: {error.format_message()}{more}")
        return BAD_INPUT
    except Exception as error:
        if debugging:
            raise
        console.tell(f"Error: {_explain_error(error)}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _explain_error(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Lower n, save fewer values, or use fewer --workers."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return (
        f"{type(error).__name__}: {error}\nThis is a fault in bloomrisk. To see where it arose, for a bug "
        "report, run the command again with the environment variable BLOOMRISK_DEBUG set to 1."
    )
