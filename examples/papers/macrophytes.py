"""Voinov and Tonkikh's Figures 4 to 8, then the same under uncertainty."""

from drawing import grid, save, size, spread, steady_bands, study_beside, title

import bloomrisk as br

HYSTERESIS = {"alpha": 0.25, "rho": 0.05, "beta": 0.5, "kappa": 0.1, "gamma": 0.2, "delta": 0.1}
FOLD = {"alpha": 0.5, "rho": 0.3, "beta": 0.01, "kappa": 1, "gamma": 0.03, "delta": 0.01}
CYCLES = FOLD | {"beta": 0.005, "delta": 0.04}
MAPS = {
    "7a": ({"gamma": 0.01, "delta": 0.019, "rho": 0.05, "beta": 0.05, "kappa": 0.13}, (0.002, 0.8)),
    "7b": ({"gamma": 0.01, "delta": 0.019, "rho": 0.07, "beta": 0.08, "kappa": 1}, (0.002, 0.3)),
}
SMALL_START = {"a": 0.003, "m": 0.003, "s": 0.003}


def draw_map(ax, parameters, loads, **sizes):
    study = {"model": "macrophytes_mixed", "seed": 1, "parameters": parameters}
    br.plot.regime_map(
        br.regime_map(study, "A", "alpha", x_bounds=loads, y_bounds=(0.1, 1.5), **sizes), ax=ax
    )


figure, axes = grid(2, 3, height=3.4)
for column, number, form, top in zip(axes.T, (4, 5), ("emergent", "capped"), (1, 40), strict=False):
    br.plot.branches(
        br.branches(f"macrophytes_{form}", "A", bounds=(0, top), points=size(201)), ["a", "m"], ax=column
    )
    title(column[0], f"Figure {number}: {form}")
axes[0, 1].set_ylim(-0.5, 10)
for ax, (number, (parameters, loads)) in zip(axes[:, 2], MAPS.items(), strict=True):
    draw_map(ax, parameters, loads, cells=size(200))
    title(ax, f"Figure {number}")
save(figure, "macrophytes")

figure, axes = grid(2, 3)
sets = {"hysteresis": (HYSTERESIS, (0, 4)), "a fold": (FOLD, (0.2, 0.8)), "cycles": (CYCLES, (0.5, 1.1))}
for column, (name, (parameters, loads)) in zip(axes.T, sets.items(), strict=True):
    diagram = br.branches(
        "macrophytes_mixed", "A", bounds=loads, parameters=parameters, initial=SMALL_START, points=size(201)
    )
    br.plot.branches(diagram, ["a", "m"], ax=column)
    title(column[0], f"Figures 6 and 8: {name}")
save(figure, "macrophytes_mixed")

study = study_beside(__file__)
figure, axes = grid(3, 3, height=3.4)
for column, number, form, top in zip(axes[:2].T, (4, 5), ("emergent", "capped"), (1, 40), strict=False):
    model = br.load_model(f"macrophytes_{form}")
    usual = {name: item.value for name, item in model.parameters.items() if name in (*FOLD, "M")}
    loose = {"model": model, "seed": 1, "parameters": spread(0.2, **usual), "initial": SMALL_START}
    steady_bands(column, loose, "A", (0.01, top), "am")
    title(column[0], f"Figure {number}, all within 20%")
for ax, (number, (parameters, loads)) in zip(axes[:2, 2], MAPS.items(), strict=True):
    draw_map(ax, spread(0.2, **parameters), loads, cells=size(40), n=size(32))
    title(ax, f"Figure {number}, all within 20%")
br.plot.threshold(br.threshold(study, "A", "bistable", bounds=(1, 5), n=size(256)), ax=axes[2, 0])
title(axes[2, 0], "The ends of the hysteresis")
br.plot.regime_map(
    br.regime_map(study, "A", "beta", x_bounds=(1, 5), cells=size(40), n=size(32)), ax=axes[2, 1]
)
br.plot.regime_map(
    br.regime_map(study, "A", "beta", event="plankton_wins", cells=size(25), n=size(32)), ax=axes[2, 2]
)
title(axes[2, 1], "Which states are stable")
title(axes[2, 2], "Where the study's start leads")
save(figure, "macrophytes_uncertain")
