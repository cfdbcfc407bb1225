"""Models and answers as tables in a notebook. They are the tables that the commands print.

Answers stay plain xarray Datasets: IPython is told how to show those that are ours. `import bloomrisk`
loads this module in a notebook, so it imports nothing heavy until something is shown.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from bloomrisk.models import Model
    from bloomrisk.outputs.terminal.layout import Block


def register() -> None:
    """Have a running IPython shell show answers as tables. Other Datasets look as they did."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if shell is None:
        return
    formatter = shell.display_formatter.formatters["text/html"]

    def show(dataset: Any) -> str | None:
        return render_answer(dataset) or (earlier(dataset) if earlier else dataset._repr_html_())

    earlier = formatter.for_type("xarray.core.dataset.Dataset", show)
    formatter.for_type("bloomrisk.models.model.Model", render_model)


def render_model(model: Model) -> str:
    from bloomrisk.outputs.markup import render
    from bloomrisk.outputs.terminal import models

    return render("notebook.html", blocks=list(models.show_model(model)), variables="")


def render_answer(answer: xr.Dataset) -> str | None:
    """None for a Dataset that is no answer, or has been reshaped so that its table no longer fits."""
    kind = answer.attrs.get("kind")
    if not isinstance(kind, str) or not (tabulate := _list_tabulators().get(kind)):
        return None
    from bloomrisk.outputs.markup import render
    from bloomrisk.outputs.terminal.layout import Caution
    from bloomrisk.outputs.wording import read_remarks

    try:
        blocks = list(tabulate(answer))
    except (KeyError, IndexError, TypeError, ValueError):
        return None
    said = " ".join(block for block in blocks if isinstance(block, str))
    # Where a command would point to its options, the Dataset itself holds the rest.
    blocks = [_drop_options(block) if isinstance(block, str) else block for block in blocks]
    blocks += [Caution(remark) for remark in read_remarks(answer) if remark not in said]
    return render("notebook.html", blocks=blocks, variables=", ".join(map(str, answer.data_vars)))


def _drop_options(text: str) -> str:
    return re.sub(r"[;.] --(csv|plot) [^.]*\.$", ".", text)


def _list_tabulators() -> dict[str, Callable[[xr.Dataset], Iterable[Block]]]:
    from bloomrisk.outputs.terminal import dynamics, rankings, risks, validations

    def ranking(answer: xr.Dataset) -> Iterable[Block]:
        descriptions = dict(zip(answer["parameter"].values, answer["description"].values, strict=True))
        return [*rankings.show_ranking(answer, descriptions), rankings.word_key(answer)]

    def over_time(answer: xr.Dataset) -> Iterable[Block]:
        when = "by" if answer.attrs["cumulative"] else "at"
        return risks.show_curve(
            answer, "time", f"The probability of {answer.attrs['condition']} {when} each time"
        )

    return {
        "ranking": ranking,
        "validation": validations.show_validation,
        "probability": lambda answer: risks.show_probabilities({answer.attrs["event"]: answer}, {}),
        "member_probability": lambda answer: risks.show_curve(
            answer, "member", f"Each member's own risk of {answer.attrs['event']}"
        ),
        "risk_over_time": over_time,
        "exceedance": lambda answer: risks.show_curve(
            answer, "level", f"The probability that {answer.attrs['output']} is above each level"
        ),
        "comparison": risks.show_comparison,
        "rule": risks.show_rule,
        "rare_probability": risks.show_rare,
        "safe_limit": risks.show_safe_limit,
        "equilibria": dynamics.show_equilibria,
        "branches": dynamics.show_branches,
        "threshold": dynamics.show_threshold,
        "regime_map": dynamics.show_regime_map,
    }
