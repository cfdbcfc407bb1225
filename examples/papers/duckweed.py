"""Ortega and Acosta's Figures 1 to 3, then the same under uncertainty."""

import numpy as np
from drawing import (
    GREY,
    grid,
    legend,
    line_style,
    save,
    size,
    spread,
    state_label,
    steady_bands,
    study_beside,
    title,
)

import bloomrisk as br

FIGURE_1 = {"alpha1": 1, "alpha2": 2, "gamma": 2, "omega": 2}
STARTS = [(0.1, 0.5, 0.1), (0.5, 0.2, 0.3), (0.05, 1.0, 0.25), (0.45, 0.9, 0.02)]

figure, axes = grid(2, 3)
diagram = br.branches("duckweed", "beta", bounds=(0, 7), parameters=FIGURE_1, points=size(201))
br.plot.branches(diagram, ["x", "z"], ax=axes[:, 0])
title(axes[0, 0], "Figure 1")
for number, beta, (series, portrait) in zip((2, 3), (0.5, 1.0), axes.T[1:], strict=True):
    key = {}
    for start in STARTS:
        initial = dict(zip("xyz", start, strict=True))
        run = br.simulate("duckweed", np.linspace(0, 60, 601), parameters={"beta": beta}, initial=initial)
        portrait.plot(run.x, run.z, color=GREY, linewidth=1)
        for index, name in enumerate("xyz"):
            (key[name],) = series.plot(run.time, run[name], linewidth=1, **line_style(index))
    series.set(xlabel="scaled time", ylabel=f"states, from {len(STARTS)} starts")
    legend(series, key)
    title(series, f"Figure {number}: beta = {beta:g}")
    br.plot.equilibria(br.equilibria("duckweed", parameters={"beta": beta}), ["x", "z"], ax=portrait)
save(figure, "duckweed")

study = study_beside(__file__)
figure, axes = grid(2, 3)
steady_bands(axes[:, 0], study.replace(parameters=spread(0.2, **FIGURE_1)), "beta", (0.01, 7), "xz")
title(axes[0, 0], "Figure 1, parameters within 20%")
results = br.run(study.replace(events=None, sampling={"n": 256}), progress=False)
for ax, name in zip(axes[:, 1], "xz", strict=True):
    br.plot.fan(results, name, log=False, ax=ax).set_ylabel(state_label("duckweed", name))
title(axes[0, 1], "Figures 2 and 3, over the study")
br.plot.threshold(br.threshold(study, "beta", bounds=(0.1, 1.6), n=size(1024)), ax=axes[0, 2])
title(axes[0, 2], "The inflow that keeps a grazer")
br.plot.regime_map(br.regime_map(study, "beta", "gamma", cells=size(50)), ax=axes[1, 2])
save(figure, "duckweed_uncertain")
