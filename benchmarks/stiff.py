"""Stiff ensembles: `br.run` beside libRoadRunner (CVODE), on one core and at equal error.

Robertson's reactions and HIRES, with rate constants uniform within 50% of their values, and 21 saved times.
"""

from functools import partial

import antimony
import numpy as np
import roadrunner
from peers import error, fastest, one_core, parameters_of, paths_of, seconds, study_of, table

import bloomrisk as br

CHECKED, TIMED, LIMIT, FLOOR = 1024, 32_768, 1e-5, 1e-6
TOLERANCES = [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9, 1e-10]
ROBERTSON = """
states = { y1 = 1, y2 = 0, y3 = 0 }
parameters = { k1 = 0.04, k2 = 1e4, k3 = 3e7 }
[equations]
y1 = "-k1*y1 + k2*y2*y3"
y2 = "k1*y1 - k2*y2*y3 - k3*y2^2"
y3 = "k3*y2^2"
"""
HIRES = """
states = { y1 = 1, y2 = 0, y3 = 0, y4 = 0, y5 = 0, y6 = 0, y7 = 0, y8 = 0.0057 }
parameters = { k1 = 1.71, k2 = 280, k3 = 1.81 }
[equations]
y1 = "-k1*y1 + 0.43*y2 + 8.32*y3 + 0.0007"
y2 = "k1*y1 - 8.75*y2"
y3 = "-10.03*y3 + 0.43*y4 + 0.035*y5"
y4 = "8.32*y2 + 1.71*y3 - 1.12*y4"
y5 = "-1.745*y5 + 0.43*y6 + 0.43*y7"
y6 = "-k2*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7"
y7 = "k2*y6*y8 - k3*y7"
y8 = "-k2*y6*y8 + k3*y7"
"""


def with_roadrunner(model, parameters, times, rtol):
    lines = [f"{name}' = {text}" for name, text in model.written["equations"].items()]
    lines += [f"{name} = {item.value}" for name, item in (model.states | model.parameters).items()]
    antimony.loadAntimonyString("\n".join(lines))
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol * FLOOR
    runner.selections = list(model.states)
    places = [runner.model.getGlobalParameterIds().index(name) for name in model.parameters]

    def one(values):
        runner.reset()
        runner.model.setGlobalParameterValues(np.array(places, np.int32), values)
        return np.array(runner.simulate(0, times[-1], len(times)))

    return lambda: np.stack([one(values) for values in np.ascontiguousarray(parameters.T)], axis=2)


def compare(title, text, end):
    model, times = br.Model.from_text(text, title), np.linspace(0, end, 21)

    def ours(rtol, n=CHECKED):
        study = study_of(
            model, {name: {"spread": 0.5} for name in model.parameters}, times, n, rtol, rtol * FLOOR
        )
        return partial(br.run, study, workers=1, progress=False)

    theirs = partial(with_roadrunner, model, parameters_of(ours(1e-4)(), model), times)
    measure = partial(error, exact=theirs(1e-12)(), floor=FLOOR)
    _, our_error, (rtol,) = fastest(
        ours, [zip(TOLERANCES)], lambda found: measure(paths_of(found, model)), LIMIT
    )
    their_time, their_error, setting = fastest(theirs, [zip(TOLERANCES)], measure, LIMIT)
    rows = [
        ("bloomrisk", seconds(ours(rtol, TIMED)) / TIMED * 1e6, our_error, f"rtol {rtol:g}"),
        ("libRoadRunner, CVODE", their_time / CHECKED * 1e6, their_error, f"rtol {setting[0]:g}"),
    ]
    table(title, rows)


if __name__ == "__main__":
    with one_core():
        compare("Robertson", ROBERTSON, 1e5)
        compare("HIRES", HIRES, 320)
