"""A lake with rules: `br.run` beside heyoka's event detection, on one core and at equal error.

The aerated lake of the tests, for 730 days, with six parameters uniform within 20% of their values. A member
fires about 44 times. Each contender runs at its fastest setting at which 99% of 2,048 members end within 1e-5
of the truth. The rest are left out because a member that only just reaches a level magnifies any error.
"""

from functools import partial
from pathlib import Path

import heyoka
import numpy as np
from peers import fastest, in_turn, one_core, parameters_of, paths_of, rates_in, study_of, table

import bloomrisk as br

CHECKED, TIMED, END, LIMIT = 2048, 16_384, 730.0, 1e-5
TOLERANCES = [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9, 1e-10]
MODEL = br.load_model(Path(__file__).parents[1] / "tests" / "reference" / "language" / "state_event.toml")
UNCERTAIN = {name: {"spread": 0.2} for name in ("W", "settle", "release", "demand", "air", "limit")}


def ours(n, rtol):
    return partial(br.run, study_of(MODEL, UNCERTAIN, [END], n, rtol), workers=1, progress=False)


def with_heyoka(parameters, tolerance, lanes):
    """The aerator is a parameter, which spares heyoka a state. Its callbacks have to be Python."""
    states = {name: heyoka.expression(name) for name in "PSO"}
    names = {name: heyoka.par[place] for place, name in enumerate([*MODEL.parameters, "s"])}
    rates = rates_in(heyoka, MODEL, states | names | {"t": heyoka.time})
    start = np.array([[MODEL.states[name].value] * lanes for name in states])
    values = np.vstack([parameters, np.zeros(parameters.shape[1])])
    views, alum = [], [*MODEL.parameters].index("alum")

    def switch(position, integrator, sign, lane):
        views[1][-1, lane] = position
        return True

    def dose(integrator, sign, lane):
        views[0][0, lane] *= views[1][alum, lane]
        return True

    up, down = heyoka.event_direction.positive, heyoka.event_direction.negative
    events = [
        heyoka.t_event_batch(states["O"] - names["on"], callback=partial(switch, 1.0), direction=down),
        heyoka.t_event_batch(states["O"] - names["off"], callback=partial(switch, 0.0), direction=up),
        heyoka.t_event_batch(states["P"] - names["limit"], callback=dose, direction=up),
    ]
    integrator = heyoka.taylor_adaptive_batch(
        list(zip(states.values(), rates, strict=False)),
        start,
        pars=values[:, :lanes].copy(),
        tol=tolerance,
        t_events=events,
    )
    views += [integrator.state, integrator.pars]

    def call():
        ends = np.empty((len(start), values.shape[1]))
        for first in range(0, values.shape[1], lanes):
            integrator.set_time(0.0)
            integrator.reset_cooldowns()
            views[0][:], views[1][:] = start, values[:, first : first + lanes]
            integrator.propagate_until(END)
            ends[:, first : first + lanes] = views[0]
        return ends

    return call


def main():
    parameters = parameters_of(ours(TIMED, 1e-3)(), MODEL)
    checked = parameters[:, :CHECKED]
    exact = with_heyoka(checked, 1e-15, 4)()

    def measure(ends):
        return float(np.quantile(np.max(abs(ends - exact) / (abs(exact) + 1e-3), axis=0), 0.99))

    _, our_error, (rtol,) = fastest(
        partial(ours, CHECKED), [zip(TOLERANCES)], lambda found: measure(paths_of(found, MODEL)[0, :3]), LIMIT
    )
    families = [[(tolerance, lanes) for tolerance in TOLERANCES] for lanes in (4, 8, 16)]
    _, their_error, setting = fastest(partial(with_heyoka, checked), families, measure, LIMIT)
    our_time, their_time = in_turn([ours(TIMED, rtol), with_heyoka(parameters, *setting)], 3) / TIMED * 1e6
    rows = [
        ("bloomrisk", our_time, our_error, f"rtol {rtol:g}"),
        ("heyoka, batch mode", their_time, their_error, "tolerance {:g}, {} lanes".format(*setting)),
    ]
    table("The aerated lake", rows)


if __name__ == "__main__":
    with one_core():
        main()
