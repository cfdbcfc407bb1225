"""All equilibria with their stability for 100,000 members, beside a loop of SciPy's fsolve and eigvals.

The loop is given every help: hand-written rates and Jacobians, and one start at each equilibrium of the
default parameters. bloomrisk gets the model file alone. Both run on one core and are timed by CPU time; the
loop runs the first 3,000 members, which is enough to time it.
"""

import time
import warnings

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import fsolve

import bloomrisk as br

MEMBERS, LOOPED = 100_000, 3000


def lake_rates(y, q, f, u, a, b, e, m, c, g, w, h, v, s, k, z):
    N, P, D, O = y.tolist()
    return [
        q + f * u * O * D - a * N - b * N * P,
        e * b * N * P - m * P - c * P * P,
        g * (m * P + c * P * P) - w * D - u * O * D,
        h - v * O + s * P * N / (k + P * N) - z * O * D,
    ]


def lake_jacobian(y, q, f, u, a, b, e, m, c, g, w, h, v, s, k, z):
    N, P, D, O = y.tolist()
    release = s * k / (k + P * N) ** 2
    return [
        [-a - b * P, -b * N, f * u * O, f * u * D],
        [e * b * P, e * b * N - m - 2 * c * P, 0, 0],
        [0, g * (m + 2 * c * P), -w - u * O, -u * D],
        [release * P, release * N, -z * O, -v - z * D],
    ]


def chemostat_rates(y, A, sigma0, M1, M2, K):
    sigma, u, v = y.tolist()
    f, h = sigma * u / (1 + sigma), u * v / (1 + u) * K / (K + sigma)
    return [A * (sigma0 - sigma) - f, M1 * f - h - A * u, M2 * h - A * v]


def chemostat_jacobian(y, A, sigma0, M1, M2, K):
    sigma, u, v = y.tolist()
    f_sigma, f_u, calm = u / (1 + sigma) ** 2, sigma / (1 + sigma), K / (K + sigma)
    h_u, h_v = v * calm / (1 + u) ** 2, u * calm / (1 + u)
    h_sigma = -v * h_v / (K + sigma)
    return [
        [-A - f_sigma, -f_u, 0],
        [M1 * f_sigma - h_sigma, M1 * f_u - h_u - A, -h_v],
        [M2 * h_sigma, M2 * h_u, M2 * h_v - A],
    ]


def loop(rates, jacobian, rows, starts):
    """For each member, the distinct non-negative roots, each followed by its leading real part."""
    members = []
    for row in rows:
        roots = []
        for start in starts:
            root, _, status, _ = fsolve(rates, start, tuple(row), jacobian, full_output=True)
            if status == 1 and root.min() > -1e-9 and all(abs(root - old).max() > 1e-6 for old, _ in roots):
                roots.append((root, eigvals(jacobian(root, *row)).real.max()))
        members.append(roots)
    return members


def fastest(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def compare(name, rates, jacobian):
    model, rng = br.load_model(name), np.random.default_rng(1)
    parameters = {key: rng.uniform(*item.plausible, MEMBERS) for key, item in model.parameters.items()}
    columns = [*model.states, "leading_real_part"]
    starts = br.equilibria(model)[list(model.states)].to_dataarray().values.T
    rows = np.array(list(parameters.values())).T[:LOOPED].tolist()

    ours, found = fastest(lambda: br.equilibria(model, parameters=parameters))
    theirs, looped = fastest(lambda: loop(rates, jacobian, rows, starts))
    table = found[columns].to_dataarray().transpose(..., "variable").values[:LOOPED]
    shared = [
        np.isclose(mine, [*root, leading], rtol=1e-5, atol=1e-7).all(axis=1).any()
        for mine, roots in zip(table, looped, strict=True)
        for root, leading in roots
    ]
    total = int((~np.isnan(table[..., 0])).sum())
    ours, theirs = 1e6 * ours / MEMBERS, 1e6 * theirs / LOOPED
    print(f"{name}: bloomrisk {ours:.2f} µs a member, the loop {theirs:.0f} µs; ratio {theirs / ours:.0f}")
    print(
        f"  in {LOOPED:,} members bloomrisk lists {total:,} equilibria; the loop finds {sum(shared):,} "
        f"of them, and {len(shared) - sum(shared)} others"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare("lake_oxygen", lake_rates, lake_jacobian)
    compare("chemostat", chemostat_rates, chemostat_jacobian)
