"""`keep` under `[time]`: the values that are saved over time."""

from collections.abc import Collection, Mapping

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models import Model
from bloomrisk.models.expression import Expr
from bloomrisk.models.names import strip_labels


def read_kept(
    keep: Collection[str], model: Model, homes: Mapping[str, str], sampled: Collection[str], source: str
) -> dict[str, Expr]:
    """`homes` says what each name is."""
    for name in keep:
        where = f"{source}: time.keep: {shown(name)}"
        if name in homes and name.endswith("]"):
            raise InputError(
                f"{where} is one entry. Keep {strip_labels(name)} whole, or name the entry under "
                '[parameters], as in surface = "P[1]", and keep that.'
            )
        if name not in homes or name.endswith("_initial") or name in model.dimensions:
            known = [each for each in homes if each not in sampled and not each.endswith(("_initial", "]"))]
            raise InputError(
                f"{where} is not a state, definition, forcing or parameter. {suggest(name, known)}"
            )
        if name in sampled:
            raise InputError(
                f"{where} is sampled, and the results hold each member's value by that name. If a scenario "
                f'makes it vary in time, add {name}_now = "{name}" under [parameters] and keep that.'
            )
    return {name: model.write_out(name) for name in keep}
