"""Li's two conclusions, what a second nutrient adds, and then the same under uncertainty."""

import numpy as np
from drawing import grid, legend, line_style, save, size, spread, steady_bands, study_beside, title

import bloomrisk as br

TWO_STATES = {
    "alpha1": 0.5,
    "alpha2": 0.01,
    "gamma_N2": 0.05,
    "N_f1": 0.001,
    "epsilon1": 0.12,
    "epsilon2": 0.02,
}
INFLOWS = {0.05: "the alga dies out", 0.3: "a lasting bloom"}

figure, axes = grid(2, 3)
for ax, (inflow, outcome) in zip(axes[:, 0], INFLOWS.items(), strict=True):
    run = br.simulate("green_tide", np.linspace(0, 120, 601), parameters={"N_f": inflow})
    lines = [ax.plot(run.time, run[name], **line_style(index))[0] for index, name in enumerate("EN")]
    ax.set(xlabel="time (day)", ylabel="mmol/m^3")
    legend(ax, dict(zip(["alga, E", "nutrient, N"], lines, strict=True)))
    title(ax, f"N_f = {inflow}: {outcome}")
br.plot.branches(br.branches("green_tide", "N_f", bounds=(0, 0.4), points=size(201)), ax=axes[:, 1])
title(axes[0, 1], "One nutrient")
diagram = br.branches(
    "green_tide_two_nutrients", "N_f2", bounds=(0.2, 1.1), parameters=TWO_STATES, points=size(201)
)
br.plot.branches(diagram, ["E", "N2"], ax=axes[:, 2])
title(axes[0, 2], "Two nutrients: hysteresis")
save(figure, "green_tide")

study = study_beside(__file__)
figure, axes = grid(2, 3)
for ax, inflow in zip(axes[:, 0], INFLOWS, strict=True):
    fixed = study.replace(parameters={"N_f": inflow}, initial={"N": 6}, events=None, sampling={"n": 256})
    br.plot.fan(br.run(fixed, progress=False), "E", log=False, ax=ax)
    title(ax, f"N_f = {inflow}")
steady_bands(axes[:, 1], study, "N_f", (0.001, 0.4), "EN")
title(axes[0, 1], "One nutrient")
br.plot.threshold(br.threshold(study, "N_f", bounds=(0.01, 0.4), n=size(1024)), ax=axes[0, 2])
title(axes[0, 2], "The inflow that keeps a bloom")
others = TWO_STATES | spread(0.2, alpha1=0.5, alpha2=0.01, gamma_N2=0.05)
two = {"model": "green_tide_two_nutrients", "seed": 1, "parameters": others}
chances = br.regime_map(
    two, "N_f2", "epsilon1", x_bounds=(0.1, 1.5), y_bounds=(0.02, 0.17), cells=size(40), n=size(64)
)
br.plot.regime_map(chances, ax=axes[1, 2])
title(axes[1, 2], "Two nutrients")
save(figure, "green_tide_uncertain")
