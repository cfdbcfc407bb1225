"""Draw demo.png, the README's picture, from the demo study: python docs/images/demo.py"""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import bloomrisk as br

study = br.Study(br.load_model("lake_oxygen").starter | {"model": "lake_oxygen"})
results = br.run(study.replace(time={"save_every": 2, "keep": ["O"]}))

figure = Figure(figsize=(12.2, 3.9), layout="constrained")
fan, ranking, where = figure.subplots(1, 3, width_ratios=[1.15, 0.85, 1])
br.plot.fan(results, "O", ax=fan)
br.plot.rank(br.rank(results, "collapse"), ax=ranking)
br.plot.rule(results, "collapse", ax=where)
answer = br.probability(results, "collapse")
risk = "{:.0%} ({:.0%} to {:.0%})".format(*(float(answer[key]) for key in ("probability", "low", "high")))
for ax, title in (
    (fan, "Oxygen over time"),
    (ranking, "What decides it"),
    (where, "Where it happens"),
):
    ax.set_title(title, fontsize=11.5)
    ax.spines[["top", "right"]].set_visible(False)

figure.suptitle(f"Oxygen collapse: {risk}", fontweight="bold", fontsize=14)

path = Path(__file__).with_suffix(".png")
figure.savefig(path, dpi=130)
Image.open(path).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(path, optimize=True)
