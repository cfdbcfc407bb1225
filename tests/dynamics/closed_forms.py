"""The papers' equilibria, worked out by algebra and bracketing. Nothing here uses the package's search."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq

from bloomrisk.models import load_model

_HALF = np.concatenate([np.geomspace(1e-13, 1e-2, 150, endpoint=False), np.linspace(1e-2, 0.5, 350)])
_GRID = np.concatenate([_HALF, 1 - _HALF[-2::-1]])


def bracketed(function, low, high):
    """Every root between `low` and `high` that a fine scan brackets."""
    if not low < high:
        return []
    points = low + (high - low) * _GRID
    signs = np.sign(function(points))
    cells = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return [brentq(function, points[i], points[i + 1], xtol=1e-300, rtol=1e-15) for i in cells]


def positive_roots(*coefficients):
    return [root.real for root in np.roots(coefficients) if root.imag == 0 and root.real > 0]


def duckweed(p):
    r, s = p.omega / p.gamma, p.alpha1 * p.beta / p.alpha2
    x1, beta_m = 2 * s / (1 + np.sqrt(1 + 4 * s)), p.alpha2 / p.alpha1 * r * (1 + r)
    points = [(0, p.beta, 0), (x1, p.beta / (1 + x1), 0)]
    return points + [(r, p.beta / (1 + r), p.alpha1 * (p.beta - beta_m) / (1 + r))] * int(p.beta > beta_m)


def scaled_duckweed(p):
    """The scaled parameters, each state's unit, and the unit of time."""
    scaled = {"alpha1": p.a1 / p.b2, "alpha2": p.a2 / p.b3, "beta": p.b1 / p.b2}
    scaled |= {"gamma": p.e1 / p.b3, "omega": p.e2 / p.b2}
    return scaled, (p.b2 / p.b3, 1 + 0 * p.b2, p.b2 / p.a3), 1 / p.b2


def chemostat(p):
    def prey(q):
        return p.A * (p.K + q) / (p.M2 * p.K - p.A * (p.K + q))

    points, low, high = [(p.sigma0, 0, 0)], p.A / (p.M1 - p.A), p.K * (p.M2 / p.A - 1)
    if p.A < p.M1 and p.sigma0 > low:
        points.append((low, p.M1 * (p.sigma0 - low), 0))
        for q in bracketed(lambda q: q + q * prey(q) / (p.A * (1 + q)) - p.sigma0, low, high):
            u = p.A * (p.sigma0 - q) * (1 + q) / q
            points.append((q, u, p.M2 * (p.M1 * (p.sigma0 - q) - u)))
    return points


def scaled_chemostat(p):
    time = p.m1 * p.K1 / (p.mu1 * p.K2)
    scaled = {"A": p.D * time, "sigma0": p.s0 / p.K1, "M1": p.mu1 * time, "M2": p.mu2 * time}
    return scaled | {"K": p.K3 / p.K1}, (p.K1, p.K2, p.m2 * p.K2 / scaled["M2"]), time


def _rescaled(solve, scaling):
    def points(p):
        scaled, units, _ = scaling(p)
        return [np.multiply(point, units) for point in solve(SimpleNamespace(**scaled))]

    return points


def lake_oxygen(p):
    def state(P):
        N = (p.m + p.c * P) / (p.e * p.b)
        D = (p.g * P * (p.m + p.c * P) - (p.a * N + p.b * N * P - p.q) / p.f) / p.w
        return N, P, D, (p.h + p.s * P * N / (p.k + P * N)) / (p.v + p.z * D)

    def nutrient_rate(P):
        N, P, D, O = state(P)
        return p.q + p.f * p.u * O * D - p.a * N - p.b * N * P

    points = [(p.q / p.a, 0, 0, p.h / p.v)]
    if p.b * p.e * p.q > p.a * p.m:
        (low,), (high,) = (
            positive_roots(p.b * p.c * y, p.b * p.m * y + p.a * p.c, p.a * p.m - p.b * p.e * p.q)
            for y in (1, 1 - p.e * p.f * p.g)
        )
        points.append(state(brentq(nutrient_rate, low, high, xtol=1e-300, rtol=1e-15)))
    return points


def green_tide(p):
    algae = (p.N_f - p.gamma_E * p.gamma_N / p.alpha) / (p.gamma_E - p.epsilon)
    return [(0, p.N_f / p.gamma_N)] + [(algae, p.gamma_E / p.alpha)] * int(algae > 0)


def green_tide_two_nutrients(p):
    R0 = (p.alpha1 * p.N_f1 / p.gamma_N1 + p.alpha2 * p.N_f2 / p.gamma_N2) / p.gamma_E
    algae = positive_roots(
        p.alpha1 * p.alpha2 * (p.gamma_E - p.epsilon1 - p.epsilon2),
        p.alpha1 * p.gamma_N2 * (p.gamma_E - p.epsilon1)
        + p.alpha2 * p.gamma_N1 * (p.gamma_E - p.epsilon2)
        - p.alpha1 * p.alpha2 * (p.N_f1 + p.N_f2),
        p.gamma_N1 * p.gamma_N2 * p.gamma_E * (1 - R0),
    )
    first = [(p.N_f1 + p.epsilon1 * E) / (p.alpha1 * E + p.gamma_N1) for E in [0, *algae]]
    second = [(p.N_f2 + p.epsilon2 * E) / (p.alpha2 * E + p.gamma_N2) for E in [0, *algae]]
    return list(zip([0, *algae], first, second, strict=True))


def macrophytes(p):
    """All four models: along each family of points, one balance of the detritus is left to solve."""
    beta, zeta, M = getattr(p, "beta", 0), getattr(p, "zeta", 0), getattr(p, "M", np.inf)
    A = getattr(p, "A", None) or p.a_initial + p.m_initial + p.n_initial + p.s_initial
    level = p.rho / p.alpha

    def oxygen(a, m, s):
        supply, demand = p.k * p.x_s + p.xi * a + zeta * m, p.sigma * p.delta * s
        aerobic = (supply - demand) / p.k
        return aerobic if p.recycling == 0 else np.maximum(aerobic, supply / (p.k + demand / p.x_ae))

    def balance(a, m, n, s):
        x = oxygen(a, m, np.maximum(s, 0))
        slowed, aerated = np.clip(x / p.x_ae, 0, 1), np.clip((x - p.x_an) / (p.x_ae - p.x_an), 0, 1)
        d = p.delta * (1, slowed, 1 - (1 - p.f_ae) * aerated)[int(p.recycling)]
        return d * s - p.rho * a - beta * n * (1 - m / M) * m

    def plankton(s):
        return A - level - s, 0, level, s

    def both(m):
        s = (p.gamma / (1 - m / M) - beta * level) / p.kappa
        return A - level - s - m, m, level, s

    def plants(m):
        n = (p.gamma / (1 - m / M) - p.kappa * (A - m)) / (beta - p.kappa)
        return 0, m, n, A - m - n

    families = [(plankton, A - level), (both, min(A, M))] + [(plants, min(A, M))] * int(beta > 0)
    points = [(0, 0, A, 0)]
    for family, top in families:
        points += [family(root) for root in bracketed(lambda r, f=family: balance(*f(r)), 0, top)]
    rows = [(a, m, n, s, oxygen(a, m, s)) for a, m, n, s in points if min(a, m, n, s) >= 0]
    return [row[:2] + row[3:] for row in rows] if hasattr(p, "A") else rows


SCALED = {
    "duckweed_dimensional": ("duckweed", scaled_duckweed),
    "chemostat_dimensional": ("chemostat", scaled_chemostat),
}
_FORMS = {
    "duckweed": duckweed,
    "duckweed_dimensional": _rescaled(duckweed, scaled_duckweed),
    "chemostat": chemostat,
    "chemostat_dimensional": _rescaled(chemostat, scaled_chemostat),
    "lake_oxygen": lake_oxygen,
    "green_tide": green_tide,
    "green_tide_two_nutrients": green_tide_two_nutrients,
}


def exact_equilibria(name, values):
    with np.errstate(all="ignore"):
        return np.array(_FORMS.get(name, macrophytes)(SimpleNamespace(**values)), dtype=float)


def random_sets(name, size, seed=0, widen=5.0):
    """Valid parameters and starts, log-uniform over the plausible ranges widened both ways."""
    model, rng = load_model(name), np.random.default_rng(seed)
    values = {f"{state}_initial": np.full(size, item.value) for state, item in model.states.items()}
    for key, item in model.parameters.items():
        if item.choices:
            values[key] = rng.choice(item.choices, size)
        else:
            low, high = item.plausible[0] / widen, min(item.plausible[1] * widen, item.max)
            values[key] = np.exp(rng.uniform(np.log(low), np.log(high), size))
    if name.startswith("green_tide"):
        recycled = [key for key in values if key.startswith("epsilon")]
        shares = rng.dirichlet(np.ones(len(recycled) + 1), size)
        values |= {key: shares[:, i] * values["gamma_E"] for i, key in enumerate(recycled)}
    if name.startswith("macrophytes"):
        values["x_an"] = values["x_ae"] * rng.uniform(0.3, 0.9, size)
        values["sigma"] = np.exp(rng.uniform(np.log(0.02), np.log(2), size))
        total = np.exp(rng.uniform(np.log(0.05), np.log(100), size))
        values |= {f"{state}_initial": total / 4 for state in "amns" if state in model.states}
        values |= {"A": total} if "A" in values else {}
    return values
