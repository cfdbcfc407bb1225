"""Extended FAST: a parameter's share of the variance, read from the output's spectrum along a curve."""

import numpy as np

from bloomrisk.samplers import Design
from bloomrisk.samplers.patterns import EFAST_CURVES, EFAST_HARMONICS, efast_frequency, efast_slow_frequencies
from bloomrisk.sensitivity.estimates import Array, Estimates, bounded, jackknife_error, student
from bloomrisk.sensitivity.reading import Output
from bloomrisk.sensitivity.summary import Summary


def estimate(output: Output, summary: Summary, design: Design, confidence: float) -> Estimates:
    with np.errstate(all="ignore"):
        pieces = (summary.standardised(piece) for piece in output.pieces(design.n))
        powers = np.concatenate(
            [band_powers(y.reshape(-1, design.n, *y.shape[1:]), len(design.names)) for y in pieces]
        )
        powers = powers.reshape(EFAST_CURVES, -1, *powers.shape[1:]).transpose(0, 2, 3, 1)
        counts = range(2, EFAST_CURVES + 1) if output.series == 1 else [EFAST_CURVES]
        levels = [_with_intervals(powers[:count], design.n, confidence) for count in counts]
    total, first, inert = (np.stack(part) for part in zip(*levels, strict=True))
    estimates = Estimates(
        {"ST": total, "S1": first}, [count * design.n for count in counts], inert[-1].max(axis=-1)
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


def band_powers(curves: Array, parameters: int) -> Array:
    """From (curve, point, replicate, series) to the variance in bands, as (curve, band, series).

    The first three are the method: all of it, the studied parameter's harmonics, and all but the
    others' low frequencies. The rest gauge its biases, from the power next to each cut.
    """
    points = curves.shape[1]
    omega = efast_frequency(points)
    power = 2 * (np.abs(np.fft.rfft(curves, axis=1)[:, : (points + 1) // 2] / points) ** 2).mean(axis=2)
    harmonics = power[:, omega * np.arange(1, EFAST_HARMONICS + 1)]
    overtones = EFAST_HARMONICS * efast_slow_frequencies(points, parameters).max()
    bands = (
        power[:, 1:],
        harmonics,
        power[:, omega // 2 + 1 :],
        # Harmonics past the last are missing from S1: about a 50th of the second for a kink, and
        # somewhat more than the last two for an unbounded distribution.
        harmonics * np.array([0, 0.05, 1.5, 1.5])[:, None],
        # The others' overtones spill into ST, by no more than their last octave holds.
        power[:, omega // 4 + 1 : omega // 2 + 1],
        # Frequencies too high for the curve fold back among the low ones, and are missing from ST.
        power[:, 3 * omega + 1 : 4 * omega],
        # What is left where the others' main harmonics have ended shows what an inert parameter gets.
        power[:, max(omega // 4, min(overtones, omega // 2 - 1)) + 1 : omega // 2 + 1],
    )
    return np.stack([band.sum(axis=1) for band in bands], axis=1)


def _with_intervals(powers: Array, points: int, confidence: float) -> tuple[Array, Array, Array]:
    """From (curve, band, series, factor): total and first-order indices, and the inert level."""
    whole = powers.sum(axis=0)
    first, total, cut_off, spilt, folded, inert = whole[1:] / whole[0]
    others = whole - powers
    half = student(confidence, len(powers)) * jackknife_error(others[:, 1:3] / others[:, :1])
    first_half, total_half = np.nan_to_num(half, nan=1)
    # Interactions spread over the whole spectrum, and a little of them lands on the harmonics.
    first_low = first - first_half - (total - first) / efast_frequency(points)
    total_high = total + total_half + folded
    return (
        bounded(total, np.maximum(total - total_half - spilt, first_low), total_high),
        bounded(first, first_low, np.minimum(first + first_half + cut_off, total_high)),
        np.maximum(inert, spilt / 4),  # the first band is narrow where the low frequencies are crowded
    )
