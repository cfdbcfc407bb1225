"""Large models: the time to the first result, and how a water column's cost grows with its layers.

    python benchmarks/compiling.py [--against FOLDER] [--model FILE]

Each time is the CPU time of one `br.run` in a new process whose imports are done. FOLDER holds the package
`bloomrisk` of another release, which takes its turn with this one. FILE replaces the food web.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).parents[1]
COLUMN = (CHECKOUT / "tests/reference/language/layers.toml").read_text()
ROUNDS = 3


def write_food_web(algae=20, grazers=12):
    """An invented web of PCLake's size: 104 states, and hundreds of parameters and branches."""
    rng, groups = np.random.default_rng(1), range(algae + grazers)
    meals = {i: rng.choice(algae, 2, replace=False) for i in groups[algae:]}
    states = {
        "N": 1,
        "P": 0.1,
        "O": 9,
        "litter": 1,
        "litterN": 0.05,
        "litterP": 0.005,
        "bedN": 1,
        "bedP": 0.2,
    }
    values, rates = {"load": 0.003, "outflow": 0.01, "arrival": 1e-5}, {}

    def add_up(name, among=groups):
        return "(" + " + ".join(f"{name}{i}" for i in among) + ")"

    terms = {
        "T": "12 - 10*cos(2*pi*(t - 30)/365)",
        "light": "100 - 80*cos(2*pi*t/365)",
        "murk": f"1 + 0.3*litter + 0.5*{add_up('B', range(algae))}",
        "decay": "0.05*1.07^(T - 20)*O/(1 + O)",
    }
    usual = {
        "growth": 1.2,
        "Topt": 20,
        "Twidth": 15,
        "Ik": 45,
        "loss": 0.05,
        "mort": 0.03,
        "settle": 0.03,
        "K": 0.8,
    }
    usual |= {"lowN": 0.025, "highN": 0.1, "vN": 0.1, "lowP": 0.0025, "highP": 0.016, "vP": 0.02}
    for i in groups:
        values |= {f"{name}{i}": round(value * rng.uniform(0.7, 1.3), 5) for name, value in usual.items()}
        states |= {f"B{i}": 0.1, f"N{i}": 0.006, f"P{i}": 0.0008}
        own = {
            "heat": "exp(-((T - Topt#)/Twidth#)^2)*where(T < 4, 0.6 + 0.1*max(0, T), 1)",
            "upkeep": "loss#*heat#*where(O < 3, 0.4 + O/5, 1)",
            "dying": "settle# + mort#*(1 + B#)*min(1, 500*B#)*where(O < 5, 2 - O/5, 1)",
            "grazed": " + ".join(["outflow", *(f"clearing{j}" for j in meals if i in meals[j])]),
            "health": "min(1, droopN#, droopP#)",
        }
        if i in meals:
            own["prey"] = add_up("B", meals[i])
            own["clearing"] = (
                "0.4*growth#*heat#*max(0, 1 - B#/2)*where(prey# < 0.1, 0.5 + 5*prey#, 1)*B#/(K# + prey#)"
            )
            own["made"] = "0.4*clearing#*prey#*min(1, 0.5 + health#)"
        else:
            own["lit"] = "exp(1)*(exp(-light*exp(-murk)/Ik#) - exp(-light/Ik#))/murk"
            own["made"] = "growth#*heat#*lit#*health#*B#"
        rates[f"B{i}"] = "arrival + made# - (upkeep# + dying# + grazed#)*B#".replace("#", str(i))
        for x, half in (("N", 0.1), ("P", 0.01)):
            own[f"cell{x}"] = f"{x}#/(B# + 1e-9)"
            own[f"room{x}"] = f"min(1, max(0, (high{x}# - cell{x}#)/(high{x}# - low{x}#)))"
            own[f"droop{x}"] = f"max(0, 1 - low{x}#/max(cell{x}#, 1e-9))*high{x}#/(high{x}# - low{x}#)"
            own[f"excess{x}"] = f"where(cell{x}# > high{x}#, (cell{x}# - high{x}#)*B#, 0)"
            own[f"back{x}"] = f"excess{x}# + 2*upkeep#*{x}#*cell{x}#/(high{x}# + cell{x}#)"
            own[f"shed{x}"] = f"dying#*{x}#"
            if i in meals:
                own[f"ate{x}"] = f"clearing#*{add_up(x, meals[i])}"
                own[f"took{x}"] = f"ate{x}#*max(0.05, room{x}#)"
            else:
                own[f"took{x}"] = f"v{x}#*heat#*room{x}#*B#*{x}/({half}*K# + {x})"
            rate = f"arrival*low{x}# + took{x}# - back{x}# - shed{x}# - grazed#*{x}#"
            rates[f"{x}{i}"] = rate.replace("#", str(i))
        own |= {"fell": "dying#*B#", "used": "upkeep#*B#"}
        terms |= {f"{name}{i}": text.replace("#", str(i)) for name, text in own.items()}
    rates["O"] = f"(10 - O)/2 + {add_up('made', range(algae))} - {add_up('used')}*O/(1 + O) - decay*litter"
    rates["litter"] = f"{add_up('fell')} - (decay + 0.06)*litter"
    for x, load in (("N", "10*load"), ("P", "load")):
        sources = f"{load} + decay*litter{x} + 0.005*bed{x} + {add_up(f'back{x}')}"
        rates[x] = f"{sources} - outflow*{x} - {add_up(f'took{x}', range(algae))}"
        spilt = f"{add_up(f'ate{x}', meals)} - {add_up(f'took{x}', meals)}"
        rates[f"litter{x}"] = f"{add_up(f'shed{x}')} + {spilt} - (decay + 0.06)*litter{x}"
        rates[f"bed{x}"] = f"0.05*litter{x} - 0.01*bed{x}"
    tables = {"states": states, "parameters": values, "definitions": terms, "equations": rates}
    return "".join(
        f"[{title}]\n" + "".join(f"{name} = {json.dumps(entry)}\n" for name, entry in table.items())
        for title, table in tables.items()
    )


def time_runs(studies):
    """In the new process: the seconds that each study takes, in turn."""
    import bloomrisk as br

    line = br.Model.from_text("[parameters]\na = 1\n[definitions]\ny = '2*a'")
    br.run({"model": line, "outputs": {"y": "y"}}, progress=False)  # the imports
    found = []
    for study in studies:
        began = time.process_time()
        results = br.run(study, workers=1, progress=False)
        found.append(time.process_time() - began)
        assert not results.attrs["failed"]
    print(json.dumps(found))


def time_new_process(studies, cache, package=CHECKOUT):
    environment = os.environ | {"BLOOMRISK_CACHE": str(cache), "PYTHONPATH": str(package)}
    command = [sys.executable, __file__, "--studies", json.dumps(studies)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def make_study(model, parameter, end, output, n=16, **more):
    sampling = {"method": "random", "n": n}
    keys = {"model": str(model), "seed": 1, "time": {"end": end}, "sampling": sampling, **more}
    return keys | {"parameters": {parameter: {"spread": 0.5}}, "outputs": {"answer": output}}


def show_first_results(scratch, model, other):
    first, changed = (make_study(model, "load", 365, output) for output in ("final(O)", "min(O)"))
    rounds = []
    for turn in range(ROUNDS):
        cache = scratch / f"web{turn}"
        ours = [*time_new_process([first, changed], cache), *time_new_process([first], cache)]
        rounds.append([ours, time_new_process([first, changed], "off", other) if other else [np.nan] * 2])
    ours, theirs = (np.median(column, axis=0) for column in zip(*rounds, strict=True))
    print(f"{'The food web, 16 members':34}{'seconds':>9}{'other':>9}{'ratio':>9}")
    names = ["With an empty cache", "Then with another output", "In a second process"]
    for name, mine, other in zip(names, ours, [*theirs, theirs[0]], strict=True):
        print(f"{name:34}{mine:9.2f}{other:9.2f}{other / mine:9.1f}", flush=True)


def count_steps(study, cache):
    import bloomrisk as br
    from bloomrisk.solvers import solve

    os.environ["BLOOMRISK_CACHE"] = str(cache)
    return solve(br.Study(study).cases[0].problem, {"kappa": np.linspace(2.16, 6.48, 8)}, 8).steps.mean()


def show_layers(scratch):
    print(f"\n{'The column, stiff, 30 days':34}{'first, s':>9}{'cached':>9}  ms a member    steps  µs a step")
    for layers in (40, 400):
        # The same lake, more finely divided.
        text = COLUMN.replace("layer = 40", f"layer = {layers}").replace("layer < 40", f"layer < {layers}")
        (model := scratch / f"column{layers}.toml").write_text(
            text.replace("dz = 2.5", f"dz = {100 / layers}")
        )
        few, many = (
            make_study(model, "kappa", 30, "final(sum(P))", n, solver={"method": "stiff"}) for n in (8, 40)
        )
        (first,) = time_new_process([few], scratch / "column")
        cached, *warm = time_new_process([few, *[few, many] * ROUNDS], scratch / "column")
        each = (min(warm[1::2]) - min(warm[::2])) / 32 * 1e3
        steps, name = count_steps(few, scratch / "column"), f"{layers} layers, {3 * layers} states"
        print(f"{name:34}{first:9.2f}{cached:9.2f}{each:13.1f}{steps:9.0f}{each / steps * 1e3:11.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--model", type=Path, help="it needs the parameter `load` and the state `O`")
    parser.add_argument("--studies", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.studies:
        time_runs(options.studies)
        return
    with tempfile.TemporaryDirectory() as folder:
        (web := Path(folder, "web.toml")).write_text(write_food_web())
        show_first_results(Path(folder), options.model or web, options.against)
        show_layers(Path(folder))


if __name__ == "__main__":
    main()
