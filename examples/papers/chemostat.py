"""Aponin and Bazykin's Figures 1 to 3, then the same under uncertainty."""

import numpy as np
from drawing import GREY, ORANGE, grid, save, size, state_label, study_beside, title

import bloomrisk as br

PLANE = {"x_bounds": (0.005, 0.95), "y_bounds": (0, 9)}
DEEP = {"3a": {"sigma0": 8}, "3b": {"A": 0.25, "M1": 2, "M2": 1, "K": 10, "sigma0": 6}}

figure, axes = grid(3, 3)
br.plot.regime_map(br.regime_map("chemostat", "A", "sigma0", cells=size(300), **PLANE), ax=axes[0, 0])
title(axes[0, 0], "Figure 1")
br.plot.branches(
    br.branches("chemostat", "sigma0", bounds=(0, 6), points=size(201)), ["u", "v"], ax=axes[1:, 0]
)
title(axes[1, 0], "Along the feed, at A = 0.6")
for ax, feed in zip(axes[:2, 1:].flat, (1, 1.75, 2.6, 4), strict=True):
    parameters, times = {"sigma0": feed}, np.linspace(0, 600, 6001)
    for u, v in [(0.6, 0.3), (0.1, 0.02), (0.3 * feed, 0.1)]:
        initial = {"u": u, "v": v, "sigma": feed - u - v / 2}  # on the plane that every run approaches
        run = br.simulate("chemostat", times, parameters=parameters, initial=initial)
        ax.plot(run.u, run.v, color=GREY, linewidth=0.5)
    ax.plot(run.u[-500:], run.v[-500:], color=ORANGE, linewidth=2)
    points = br.equilibria("chemostat", parameters=parameters)
    br.plot.equilibria(points, ["u", "v"], ax=ax)
    title(ax, f"Figure 2: sigma0 = {feed}, {points.attrs['regime']}")
for ax, (number, parameters) in zip(axes[2, 1:], DEEP.items(), strict=True):
    run = br.simulate("chemostat", np.linspace(300, 600, 30001), parameters=parameters)
    ax.loglog(run.u, run.v, color=ORANGE)
    ax.set(xlabel=state_label("chemostat", "u"), ylabel=state_label("chemostat", "v"))
    ax.set(xlim=(1e-8, 30), ylim=(1e-8, 30))
    lows = ", ".join(f"{name} {np.log10(run[name].min()):.2f}" for name in "uv")
    ax.text(0.04, 0.04, f"log10 of the lows:\n{lows}", transform=ax.transAxes)
    title(ax, f"Figure {number}")
save(figure, "chemostat")

study = study_beside(__file__)
figure, axes = grid(2, 3, height=3.4)
growth = study.replace(parameters={"M1": {"dist": "uniform", "low": 0.9, "high": 1.3}})
br.plot.regime_map(br.regime_map(growth, "A", "sigma0", cells=size(100), **PLANE), ax=axes[0, 0])
title(axes[0, 0], "Figure 1, M1, M2 and K uncertain")
br.plot.threshold(br.threshold(study, "sigma0", bounds=(0.5, 5), n=size(1024)), ax=axes[0, 1])
title(axes[0, 1], "Where Figure 2 changes")
lost = br.regime_map(
    study,
    "A",
    "sigma0",
    event="predator_extinct",
    cells=size(40),
    n=size(32),
    **PLANE | {"x_bounds": (0.1, 0.95)},
)
br.plot.regime_map(lost, ax=axes[0, 2])
title(axes[0, 2], "Too little feed, or too much")
for ax, (feed, name) in zip(axes[1], [(2.6, "v"), (8, "v"), (8, "u")], strict=True):
    fixed = study.replace(parameters={"sigma0": feed}, events=None, sampling={"n": 256})
    br.plot.fan(br.run(fixed, progress=False), name, log=feed > 3, ax=ax)
    title(ax, f"Figure {'3a' if feed > 3 else 2}: sigma0 = {feed}")
save(figure, "chemostat_uncertain")
