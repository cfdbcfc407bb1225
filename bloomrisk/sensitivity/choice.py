"""Which methods a design can answer, and the way out where it cannot."""

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.samplers import Design

METHODS = ("sobol", "morris", "efast", "given_data", "shapley", "pawn", "delta", "prcc")
# These need only the order of the outputs, so that they can take a censored time.
BY_ORDER = ("pawn", "delta", "prcc")

_OWN_DESIGN = {"sobol": "saltelli", "morris": "morris", "efast": "efast"}


def list_suitable_methods(design: Design) -> list[str]:
    """The methods that can rank results of this design, best first."""
    if not design.names:
        return ["sobol"] if design.noisy else []
    if design.method in ("morris", "efast"):
        return [design.method]
    if not design.is_random_sample:
        return []
    own = ["sobol"] if design.method == "saltelli" and not design.ungrouped_correlations else []
    return [
        *own,
        *([] if design.correlations or design.populations else ["given_data"]),
        "shapley",
        *BY_ORDER,
    ]


def choose_method(method: str | None, design: Design, *, is_intact: bool, is_dependent: bool) -> str:
    """The method asked for, or else the design's own, if it is sound here."""
    if method is not None and method not in METHODS:
        hint = 'That is the design; its method is "sobol".' if method == "saltelli" else None
        raise InputError(f"method: {shown(method)} is not a method. {hint or suggest(str(method), METHODS)}")
    suitable = list_suitable_methods(design)
    if not design.names and not design.noisy:
        raise InputError(
            "Nothing in this study is uncertain, so there is nothing to rank. Give a parameter a `dist`."
        )
    if not suitable:
        raise InputError(
            "A grid is no random sample of the parameters, so it cannot rank them. Run the study with "
            'method = "saltelli" under [sampling].'
        )
    if not is_intact and design.method in _OWN_DESIGN.values():
        raise InputError(
            f"These members were filtered, shuffled or changed, so they are no {design.method} design "
            "and cannot be ranked. Rank the whole results. To study a part of them, narrow the distributions "
            "and run again, or rank the condition as an event."
        )
    if method is None:
        if design.method == "saltelli":
            method = "sobol"
        else:
            method = "shapley" if is_dependent and "shapley" in suitable else suitable[0]
    if method not in suitable:
        raise InputError(_explain_refusal(method, design, suitable))
    return method


def _explain_refusal(method: str, design: Design, suitable: list[str]) -> str:
    others = f"These results can be ranked with method = {', '.join(map(repr, suitable))}."
    if method in ("sobol", "given_data") and design.correlations:
        first, second, _ = (design.ungrouped_correlations or design.correlations)[0]
        return (
            f"'{first}' and '{second}' are correlated, and their Sobol indices would mix each one's effect "
            'with the other\'s. Rank with method="shapley", or sample with method = "saltelli" and each '
            f'correlated set in one group: groups = {{ both = ["{first}", "{second}"] }}, ranked by "sobol".'
        )
    if design.populations:
        return (
            f"'{method}' needs inputs that are independent of each other, and a fit ties them together. "
            f"{others}"
        )
    if not design.names:
        return (
            f"Only the noise is uncertain here, so '{method}' has no parameter to rank. Leave out `method`."
        )
    if method in _OWN_DESIGN:
        return (
            f"'{method}' needs members laid out by method = \"{_OWN_DESIGN[method]}\" under [sampling], and "
            f'these are from "{design.method}". {others}'
        )
    return f"'{method}' needs a plain random sample, and a \"{design.method}\" design is none. {others}"
