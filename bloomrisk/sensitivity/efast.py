"""Extended FAST: a parameter's share of the variance, read from the output's spectrum along a curve."""

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note
from bloomrisk.results.reader import Reader
from bloomrisk.samplers import Design
from bloomrisk.samplers.patterns import (
    EFAST_CURVES,
    EFAST_HARMONICS,
    choose_efast_frequency,
    choose_slow_frequencies,
)
from bloomrisk.sensitivity.estimates import (
    IndexEstimates,
    compute_jackknife_error,
    find_student_reach,
    stack_bounds,
)
from bloomrisk.sensitivity.summary import OutputSummary

MOST_BIAS = 0.15  # of the variance: a larger allowance gets a warning


def estimate(output: Reader, summary: OutputSummary, design: Design, confidence: float) -> IndexEstimates:
    with np.errstate(all="ignore"):
        pieces = (summary.standardise(piece) for piece in output.pieces(design.n))
        powers = np.concatenate(
            [find_band_powers(y.reshape(-1, design.n, *y.shape[1:]), len(design.names)) for y in pieces]
        )
        powers = powers.reshape(EFAST_CURVES, -1, *powers.shape[1:]).transpose(0, 2, 3, 1)
        counts = range(2, EFAST_CURVES + 1) if output.series == 1 else [EFAST_CURVES]
        levels = [_add_intervals(powers[:count], design.n, confidence) for count in counts]
    total, first, inert, bias = (np.stack(part) for part in zip(*levels, strict=True))
    estimates = IndexEstimates(
        {"ST": total, "S1": first}, [count * design.n for count in counts], inert[-1].max(axis=-1)
    )
    estimates.undefined[
        "eFAST needs every member of a curve, and some failed, were excluded or have no value. Mend the "
        'cause, or sample with method = "saltelli", which can do without a few.'
    ] = summary.missing > 0
    estimates.undefined["The output is constant along some parameter's curves. Raise n."] = np.isnan(
        total[-1, 0]
    ).any(axis=-1)
    if (bias[-1] > MOST_BIAS).any() and not design.noisy:
        estimates.warnings.append(
            Note(
                f"eFAST's indices may be biased by {MOST_BIAS} or more: n is small, or the output has jumps "
                'or a long tail, which four harmonics cannot follow. Sample with method = "saltelli".',
                Cause.METHOD,
            )
        )
    if design.noisy:
        estimates.indices = {"S1": first, "ST": np.full_like(total, np.nan)}
        estimates.inert_level = np.full(output.series, 2 * EFAST_HARMONICS * 2 / design.n)
        estimates.gaps.append(
            "eFAST would count the model's noise into every total index, so ST is undefined. Sample with "
            'method = "saltelli", which gives the noise a row of its own.'
        )
    return estimates


def find_band_powers(curves: Array, parameters: int) -> Array:
    """From (curve, point, replicate, series) to the variance in bands, as (curve, band, series).

    The first three are the method: all of it, the studied parameter's harmonics, and all but the
    others' low frequencies. The rest gauge its biases, from the power next to each cut.
    """
    points = curves.shape[1]
    omega = choose_efast_frequency(points)
    power = 2 * (np.abs(np.fft.rfft(curves, axis=1)[:, : (points + 1) // 2] / points) ** 2).mean(axis=2)
    harmonics = power[:, omega * np.arange(1, EFAST_HARMONICS + 1)]
    overtones = EFAST_HARMONICS * choose_slow_frequencies(points, parameters).max()
    beyond = omega * np.array([5, 6, 10, 11, 12, 13, 14]) % points  # others fold onto stronger effects
    between = power[:, round(3.375 * omega) : round(3.625 * omega) + 1]
    bands = (
        power[:, 1:],
        harmonics,
        power[:, omega // 2 + 1 :],
        # Harmonics past the last are missing from S1. Some are seen where they fold back, and those
        # hold over a quarter of the power even for a narrow spike.
        3.5 * power[:, np.minimum(beyond, points - beyond).clip(max=power.shape[1] - 1)],
        # The others' overtones spill into ST: for a smooth output, by less than their last octave holds.
        power[:, omega // 4 + 1 : omega // 2 + 1],
        # A jump's fall off as 1/f^2, so the power between two harmonics tells how much of them there is.
        between * (15 * omega / between.shape[1]),
        # Frequencies too high for the curve fold back among the low ones, and are missing from ST.
        power[:, 3 * omega + 1 : 4 * omega],
        # What is left where the others' main harmonics have ended shows what an inert parameter gets.
        power[:, max(omega // 4, min(overtones, omega // 2 - 1)) + 1 : omega // 2 + 1],
    )
    return np.stack([band.sum(axis=1) for band in bands], axis=1)


def _add_intervals(powers: Array, points: int, confidence: float) -> tuple[Array, ...]:
    """From (curve, band, series, factor): total and first-order indices, the inert level and the bias."""
    whole = powers.sum(axis=0)
    first, total, cut_off, spilt, rough, folded, inert = whole[1:] / whole[0]
    others = whole - powers
    half = find_student_reach(confidence, len(powers)) * compute_jackknife_error(
        others[:, 1:3] / others[:, :1]
    )
    first_half, total_half = np.nan_to_num(half, nan=1)
    # Interactions spread over the whole spectrum, and a little of them lands on the harmonics.
    first_low = first - first_half - (total - first) / choose_efast_frequency(points)
    total_high = total + total_half + folded + cut_off / 7  # every 8th harmonic folds to the low end
    # Interactions look rough too, so only the weakest parameter's curves show what an inert one gets.
    weakest_rough = np.where(total == total.min(axis=-1, keepdims=True), rough, 0)
    return (
        stack_bounds(total, np.maximum(total - total_half - np.maximum(spilt, rough), first_low), total_high),
        stack_bounds(first, first_low, np.minimum(first + first_half + cut_off, total_high)),
        # The band for a smooth output is narrow where the low frequencies are crowded.
        np.minimum(np.max([inert, spilt / 4, weakest_rough], axis=0), 1),
        np.maximum(cut_off, rough),
    )
