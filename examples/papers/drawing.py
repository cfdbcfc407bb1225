"""What the figure scripts share."""

import argparse
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bloomrisk as br

BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#7B8794"

parser = argparse.ArgumentParser(description="Redraw a paper's figures, then the same under uncertainty.")
parser.add_argument("folder", nargs="?", default=".", type=Path, help="where the pictures go")
parser.add_argument("--draft", action="store_true", help="few points and members, for a quick look")
ARGUMENTS = parser.parse_args()


def size(count):
    """A number of points, cells or members."""
    return 5 if ARGUMENTS.draft else count


def study_beside(script):
    return br.Study(Path(script).with_suffix(".toml"))


def grid(rows, columns, height=3.0, **shared):
    figure = Figure(figsize=(3.7 * columns, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def title(ax, text):
    """A heading, above the key if there is one."""
    key = ax.get_legend()
    height = key.get_window_extent().height * 72 / ax.figure.dpi if key else 0
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold", pad=height + 7)


def state_label(model, name):
    return label(name, br.load_model(model).states[name], 24)


def input_label(model, name):
    return label(name, model.parameters[name], 36)


def label(name, item, width):
    unit = f" ({item.unit})" if item.unit else ""
    return textwrap.fill(f"{item.description}, {name}{unit}", width)


def line_style(index):
    return {"color": (BLUE, VERMILION, GREEN)[index], "linestyle": ("-", "--", "-.")[index]}


def legend(ax, lines):
    """A key above the plot."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(lines.values(), lines, ncols=len(lines), frameon=False, fontsize="small", **place)


def spread(share, **values):
    """Each parameter uniform within this share of its value."""
    return {
        name: {"dist": "uniform", "low": value * (1 - share), "high": value * (1 + share)}
        for name, value in values.items()
    }


def steady_bands(axes, study, parameter, bounds, states):
    """The median steady state along a parameter, with the bands that hold 50% and 90% of the members."""
    study, values = br.Study(study), np.linspace(*bounds, size(40))
    results = br.run(
        study.replace(
            time=None,
            outputs=dict.fromkeys(study.outputs) | {f"steady_{name}": f"steady({name})" for name in states},
            events=None,
            parameters={parameter: float(values[-1])},
            scenarios={str(value): {parameter: value} for value in values.tolist()},
            sampling={"method": "sobol", "n": 16 if ARGUMENTS.draft else 256},
        ),
        progress=False,
    )
    for ax, name in zip(axes, states, strict=True):
        levels = np.quantile(results[f"steady_{name}"], [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
        outer = ax.fill_between(values, levels[0], levels[4], color=BLUE, alpha=0.15, linewidth=0)
        inner = ax.fill_between(values, levels[1], levels[3], color=BLUE, alpha=0.35, linewidth=0)
        (median,) = ax.plot(values, levels[2], color=BLUE)
        ax.set(ylabel=state_label(study.model, name), xlim=values[[0, -1]])
    axes[-1].set_xlabel(input_label(study.model, parameter))
    legend(axes[0], {"median": median, "50%": inner, "90%": outer})


def save(figure, name):
    path = ARGUMENTS.folder / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=30 if ARGUMENTS.draft else 90)
    print(f"wrote {path}")
