"""The limits that a study states under [safe_limits]: checked before the run, and kept with its results."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bloomrisk.ensemble.progress import Progress
from bloomrisk.errors import InputError, hold_warnings
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

LIMITS_KEY = "safe_limits"  # of the results' attributes


def check_limits(study: Study) -> None:
    for name, keys in study.file.safe_limits.items():
        from bloomrisk.risk.scans.safe_limit import plan_limit

        try:
            with hold_warnings():
                (parameter,) = plan_limit(study, keys.parameter, keys.event, keys.risk, keys.bounds).bounds
            if study.scenarios and len(study.list_scenarios_that_set(parameter)) == len(study.scenarios):
                raise InputError(
                    f"every scenario gives {parameter} a value of its own, so a limit on it would change "
                    "nothing. Leave it out of the first scenario, as in today = {}."
                )
        except InputError as error:
            reason = str(error).removeprefix(f"{study.source}: ")
            raise InputError(f"{study.source}: safe_limits.{name}: {reason}") from None


def find_limits(study: Study, results: xr.Dataset, progress: bool | None, **options: Any) -> dict[str, str]:
    """The attribute that holds every stated limit. One that these results hold is not sought again."""
    stored, found = json.loads(results.attrs.get(LIMITS_KEY, "{}")), {}
    questions = {name: keys.model_dump() for name, keys in study.file.safe_limits.items()}
    for name, asked in questions.items():
        found[name] = next((each for each in stored.values() if each["asked"] == asked), None)
    missing = [name for name in questions if found[name] is None]
    with Progress(len(missing), progress, unit="safe limits") as bar, hold_warnings():  # Each has its notes.
        for name in missing:
            from bloomrisk.risk.scans.safe_limit import safe_limit

            answer = safe_limit(results, **questions[name], **options)
            found[name] = {"asked": questions[name], "answer": answer.to_dict()}
            bar.advance(1)
    return {LIMITS_KEY: json.dumps(found)} if found else {}


def read_limits(attrs: Mapping[str, Any], study: Study) -> dict[str, xr.Dataset]:
    """Those of the study's limits that have been found."""
    import xarray as xr

    stored = json.loads(attrs.get(LIMITS_KEY, "{}"))
    return {
        name: xr.Dataset.from_dict(stored[name]["answer"])
        for name, keys in study.file.safe_limits.items()
        if name in stored and stored[name]["asked"] == keys.model_dump()
    }
