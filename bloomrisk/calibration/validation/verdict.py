"""The scores of a hindcast, in plain words."""

import math
from collections.abc import Mapping
from typing import NamedTuple

_LEAST_SKILL = 0.05
_LEAST_COVERAGE = 0.8  # of 90% intervals
_MOST_BIAS = 0.5  # of the RMSE
_MOST_FAILED = 0.05


class Verdict(NamedTuple):
    gist: str  # for the first screen: follows "the model"
    sentence: str  # with the numbers
    passed: bool


def judge_hindcast(model: Mapping[str, float], climatology: Mapping[str, float], failed: float) -> Verdict:
    """`model` and `climatology` hold the scores, and `failed` is the share of the model's runs."""
    if failed > _MOST_FAILED:
        gist = "failed in too many runs to be judged"
        return Verdict(gist, f"The model {gist}: {failed:.0%} of them.", False)
    skill, low, high = (float(climatology[f"skill{end}"]) for end in ("", "_low", "_high"))
    is_better = skill >= _LEAST_SKILL and not low <= 0
    if math.isnan(skill):
        rank = "could not be compared with climatology"
    elif is_better:
        rank = "was better than climatology" + " (though one year is too few to be sure)" * math.isnan(low)
    else:
        rank = "was no better than climatology" + " (in fact worse)" * (high < 0)
    doubt = ", but chance can explain that" * (low <= 0 <= high)
    error = f": its error is {abs(skill):.0%} {'smaller' if skill > 0 else 'larger'}{doubt}"

    is_narrow = not model["coverage"] >= _LEAST_COVERAGE
    narrow = f"{'are' if model['coverage_high'] < 0.9 else 'seem'} too narrow"
    sentence = (
        f"The model {rank}{error * math.isfinite(skill)}. Its 90% intervals held {model['coverage']:.0%} of "
        f"the values{f', so they {narrow} and its risks too sure' * is_narrow}."
    )
    joint = "but" if is_narrow == is_better else "and"
    gist = f"{rank}, {joint} its intervals {narrow if is_narrow else 'held'}"
    bias = model["bias"]
    if model["bias_low"] * model["bias_high"] > 0 and abs(bias) > _MOST_BIAS * model["rmse"]:
        side = "high" if bias > 0 else "low"
        gist, sentence = f"{gist}; it ran too {side}", f"{sentence} On average it ran too {side}."
    return Verdict(gist, sentence, is_better and low > 0 and not is_narrow)
