"""Qiao and Venturino's Figures 1 to 3, then the same under uncertainty."""

from drawing import BLUE, grid, input_label, save, size, state_label, steady_bands, study_beside, title

import bloomrisk as br

SWEEPS = {"q": (0, 1), "f": (0.1, 0.9), "h": (0.02, 0.3)}

figure, axes = grid(4, 3, height=1.9, sharex="col")
for number, (column, (name, bounds)) in enumerate(zip(axes.T, SWEEPS.items(), strict=True), 1):
    diagram = br.branches("lake_oxygen", name, bounds=bounds, points=size(201))
    stable = diagram[list("NPDO")].where(diagram.stable).max("branch")
    for ax, state in zip(column, "NPDO", strict=True):
        ax.plot(diagram[name], stable[state], color=BLUE, linewidth=2)
        ax.set(
            ylabel=state_label("lake_oxygen", state), xlim=bounds, ylim=(0, 1.1 * float(stable[state].max()))
        )
    column[-1].set_xlabel(input_label(br.load_model("lake_oxygen"), name))
    title(column[0], f"Figure {number}: the stable state")
save(figure, "lake_oxygen")

study = study_beside(__file__)
plausible = {
    name: {"dist": "uniform", "low": item.plausible[0], "high": item.plausible[1]}
    for name, item in study.model.parameters.items()
}
# The paper's values of the three swept parameters, and the other twelve over their plausible ranges.
wide = study.replace(parameters=plausible | dict.fromkeys(SWEEPS))
figure, axes = grid(4, 3, height=1.9, sharex="col")
for number, (column, (name, bounds)) in enumerate(zip(axes.T, SWEEPS.items(), strict=True), 1):
    steady_bands(column, wide, name, bounds, "NPDO")
    for ax in column:
        ax.set_ylim(bottom=0)
    title(column[0], f"Figure {number}, 12 parameters uncertain")
save(figure, "lake_oxygen_uncertain")

figure, axes = grid(1, 3, height=3.3)
for ax, event in zip(axes[0], ("bloom", "collapse"), strict=False):
    br.plot.regime_map(br.regime_map(study, "q", "h", event=event, cells=size(30), n=size(32)), ax=ax)
br.plot.threshold(br.threshold(study, "h", "hypoxia", bounds=(0.05, 0.4), n=size(256)), ax=axes[0, 2])
save(figure, "lake_oxygen_risk")
