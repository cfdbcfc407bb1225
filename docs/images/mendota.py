"""Draw the README's picture from the results of examples/mendota/phosphorus.toml: mendota.py RESULTS"""

import sys
from pathlib import Path
from textwrap import fill

from matplotlib.figure import Figure
from PIL import Image

import bloomrisk as br

results = br.open_results(sys.argv[1])
figure = Figure(figsize=(11, 6.4), layout="constrained")
panels = figure.subplot_mosaic([["fit", "fit"], ["ahead", "risk"]], width_ratios=[1.5, 1])
br.plot.fit(results, ax=panels["fit"])
br.plot.fan(results, "summer", ax=panels["ahead"])
br.plot.probability(br.probability(results, "often_high"), ax=panels["risk"])
panels["ahead"].set_xlim(left=2010)
panels["fit"].set(xlabel="", ylabel="total phosphorus (µg/L)")
panels["ahead"].set(xlabel="", ylabel="in July and August (µg/L)")
panels["risk"].set_xlabel(fill(f"chance of {results['often_high'].attrs['long_name']}", 36))
titles = {
    "fit": "Fitted up to 2009, tested on later years",
    "ahead": "20 years ahead",
    "risk": "What a cut buys",
}
for name, ax in panels.items():
    ax.set_title(titles[name], loc="left", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)

path = Path(__file__).with_suffix(".png")
figure.savefig(path, dpi=130)
Image.open(path).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(path, optimize=True)
