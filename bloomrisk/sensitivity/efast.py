"""Extended FAST: a parameter's share of the variance, read from the output's spectrum along a curve."""

import numpy as np

from bloomrisk.samplers import Design
from bloomrisk.samplers.patterns import EFAST_CURVES, EFAST_HARMONICS, efast_frequency
from bloomrisk.sensitivity.estimates import Array, Estimates, bounded, jackknife_error, student
from bloomrisk.sensitivity.reading import Output
from bloomrisk.sensitivity.summary import Summary


def estimate(output: Output, summary: Summary, design: Design, confidence: float) -> Estimates:
    with np.errstate(all="ignore"):
        pieces = (summary.standardised(piece) for piece in output.pieces(design.n))
        powers = np.concatenate([band_powers(y.reshape(-1, design.n, *y.shape[1:])) for y in pieces])
        powers = powers.reshape(EFAST_CURVES, -1, *powers.shape[1:]).transpose(0, 2, 3, 1)
        counts = range(2, EFAST_CURVES + 1) if output.series == 1 else [EFAST_CURVES]
        levels = [_with_intervals(powers[:count], confidence) for count in counts]
    total, first, leak = (np.stack(part) for part in zip(*levels, strict=True))
    estimates = Estimates(
        {"ST": total, "S1": first}, [count * design.n for count in counts], leak[-1].max(axis=-1)
    )
    estimates.undefined[
        "eFAST needs every member of a curve, and some failed, were excluded or have no value. Mend the "
        'cause, or sample with method = "saltelli", which can do without a few.'
    ] = summary.missing > 0
    estimates.undefined["The output is constant along some parameter's curves. Raise n."] = np.isnan(
        total[-1, 0]
    ).any(axis=-1)
    if design.noisy:
        estimates.indices = {"S1": first, "ST": np.full_like(total, np.nan)}
        estimates.inert_level = np.full(output.series, 2 * EFAST_HARMONICS * 2 / design.n)
        estimates.warnings.append(
            "eFAST would count the model's noise into every total index, so ST is undefined. Sample with "
            'method = "saltelli", which gives the noise a row of its own.'
        )
    return estimates


def band_powers(curves: Array) -> Array:
    """From (curve, point, replicate, series) to the variance in five bands, as (curve, band, series).

    The bands: all; the studied parameter's harmonics; all but the others' low frequencies; and the
    upper halves of the harmonics and of the low frequencies, which hint at what lies beyond each.
    """
    points = curves.shape[1]
    omega = efast_frequency(points)
    power = 2 * (np.abs(np.fft.rfft(curves, axis=1)[:, : (points + 1) // 2] / points) ** 2).mean(axis=2)
    harmonics = power[:, omega * np.arange(1, EFAST_HARMONICS + 1)]
    bands = (
        power[:, 1:],
        harmonics,
        power[:, omega // 2 + 1 :],
        harmonics[:, EFAST_HARMONICS // 2 :],
        power[:, omega // 4 + 1 : omega // 2 + 1],
    )
    return np.stack([band.sum(axis=1) for band in bands], axis=1)


def _with_intervals(powers: Array, confidence: float) -> tuple[Array, Array, Array]:
    """Total and first-order indices from (curve, band, series, factor), and the leak into the total."""
    whole = powers.sum(axis=0)
    first, total, cut_off, leak = whole[1:] / whole[0]
    others = whole - powers
    half = student(confidence, len(powers)) * jackknife_error(others[:, 1:3] / others[:, :1])
    first_half, total_half = np.nan_to_num(half, nan=1)
    # The method is biased: harmonics past the last are missing from S1, and the other parameters'
    # overtones spill into ST. The intervals allow for as much again as the last octave of each holds.
    total_high = total + total_half
    return (
        bounded(total, np.maximum(total - total_half - leak, first - first_half), total_high),
        bounded(first, first - first_half, np.minimum(first + first_half + cut_off, total_high)),
        np.minimum(leak, total),
    )
