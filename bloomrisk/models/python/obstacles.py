"""Where in the user's code a trace stopped."""

import dis
import linecache
import os

from bloomrisk.errors import shown
from bloomrisk.models.python.reach import is_library_file


def locate_obstacle(error: BaseException) -> str:
    """As in "`math.exp(x)` on line 7 of lake.py"; empty if none of the user's code was running."""
    link, found = error.__traceback__, None
    while link:
        found = found if is_library_file(link.tb_frame.f_code.co_filename) else link
        link = link.tb_next
    if found is None:
        return ""
    code = found.tb_frame.f_code
    steps = [step for step in dis.get_instructions(code) if step.offset <= found.tb_lasti]
    span = steps[-1].positions or dis.Positions()
    line = linecache.getline(code.co_filename, found.tb_lineno, found.tb_frame.f_globals)
    if steps[-1].opname.startswith(("CALL", "PRECALL")) and span.lineno == span.end_lineno:
        line = line.encode()[span.col_offset : span.end_col_offset].decode()
    # Typed at a prompt, the text is gone, but the instructions still hold the name of what was called.
    called = [
        str(step.argval)
        for step in steps
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
        and step.positions
        and (step.positions.lineno, step.positions.col_offset) == (span.lineno, span.col_offset)
    ]
    text = line.strip() or ".".join(called)
    place = f"line {found.tb_lineno} of {os.path.basename(code.co_filename)}"
    return f"{shown(text)} on {place}" if text else place
