"""Three real lakes' cases, made from the Mendota example, and the scores of an independent trial on them."""

import tomllib
from datetime import date

from tests.support import ROOT, lake_file

EXAMPLE = ROOT / "examples" / "mendota"
DEPTH = "ActivityDepthHeightMeasure.MeasureValue"

# By (lead, predictor): CRPS. The trial's `next` did not know the weather up to the visit; ours does.
TRIAL = {
    "Mendota oxygen": (0.75, 0.72, 0.94, 0.93, 0.55),
    "Sparkling oxygen": (0.82, 0.49, 0.84, 0.81, 0.52),
    "Mendota phosphorus": (13.1, 8.4, 19.1, 19.1, 8.2),
}
ROWS = [(lead, who) for who in ("model", "climatology") for lead in ("hindcast", "next")]
ROWS.append(("next", "persistence"))
COUNTS = {"Mendota oxygen": [65, 55], "Sparkling oxygen": [162, 147], "Mendota phosphorus": [98, 98]}


def make_lake_study(case):
    """The fit alone, over the measured years."""
    lake, subject = case.split()
    study = tomllib.loads((EXAMPLE / f"{subject}.toml").read_text(encoding="utf-8"))
    study = {key: study[key] for key in study.keys() - {"outputs", "events", "scenarios", "safe_limits"}}
    study["model"] = str(EXAMPLE / study["model"])
    study["time"]["end"] = date(2019, 10, 1) if subject == "oxygen" else date(2016, 9, 30)
    (observed,) = study["observations"].values()
    for entry in [*study["forcing"].values(), observed]:
        name = entry["file"].removeprefix("data/").replace("Mendota", lake)
        entry["file"] = str(lake_file(name, lake.lower()))
    observed["where"].pop("ActivityStartDate", None)  # The trial's climatology has the year before the run.
    if lake == "Sparkling":
        study["time"]["start"], study["calibration"]["until"] = date(1982, 4, 1), date(2004, 12, 31)
        study["pulses"]["spring"]["at"] = [study["time"]["start"]]
        study["forcing"]["Td"]["where"][DEPTH] = [14, 17]
        observed["where"] = {"CharacteristicName": "Dissolved oxygen (DO)", DEPTH: [14, 17]}
        observed["season"] = ["05-01", "09-30"]
        del observed["exclude"]
    return study
