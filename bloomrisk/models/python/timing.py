"""When a function with no formula jumps, bends or peaks in time, found with its states held still."""

import warnings
from collections.abc import Callable

import numpy as np

from bloomrisk.array_basics import Array

Signal = Callable[[Array], Array]  # from times to rates, a row for each state
_FIRST_SAMPLES, _MOST_SAMPLES = 2048, 2**20
_RESOLVED = 4  # samples across a peak
_ZOOMS = 6  # halvings round a corner


def _spread_times(start: float, end: float, count: int) -> Array:
    """Unevenly, so that no period can hide between them."""
    return (
        start + (end - start) * (np.arange(count) + np.random.default_rng(0).uniform(0.1, 0.9, count)) / count
    )


def _scale_rows(rates: Array) -> Array:
    """The rows that vary by more than rounding, each over its range."""
    rates = np.nan_to_num(rates, nan=0, posinf=0, neginf=0)
    spread = np.ptp(rates, axis=1)
    varies = spread > 1e-12 * np.abs(rates).max(axis=1)
    return rates[varies] / spread[varies, None]


def _find_peaks(rates: Array) -> tuple[np.ndarray, Array]:
    """The places of all peaks and troughs, and their widths in samples."""
    from scipy.signal import find_peaks

    places, widths = [np.empty(0, int)], [np.empty(0)]
    for row in _scale_rows(rates):
        for side in (row, -row):
            with warnings.catch_warnings(action="ignore"):  # of plateaus wider than the window
                found, details = find_peaks(side, prominence=1e-4, width=0, wlen=513)
            places.append(found)
            widths.append(details["widths"])
    return np.concatenate(places), np.concatenate(widths)


def _sample_finely(signal: Signal, end: float, count: int) -> tuple[Array, Array]:
    """Times close enough to show the narrowest of the peaks that a first look hits upon, and the rates."""
    times = _spread_times(0, end, count)
    rates = signal(times)
    places, widths = _find_peaks(rates)
    if (is_narrow := widths < _RESOLVED).sum() < 3:  # A lone one has been found, and has no like to find.
        return times, rates
    width, spacing = np.inf, end / count
    for centre in times[places[is_narrow][np.linspace(0, is_narrow.sum() - 1, 3).astype(int)]]:
        reach = 3 * spacing
        for _ in range(3):
            close = _spread_times(max(centre - reach, 0), min(centre + reach, end), 192)
            at, across = _find_peaks(signal(close))
            if not len(at):
                reach /= 16
                continue
            width = min(width, np.median(across) * (close[-1] - close[0]) / 192)
            if np.median(across) >= _RESOLVED:
                break
            centre, reach = close[at[across.argmin()]], reach / 16
    if width >= _RESOLVED * spacing:
        return times, rates
    times = _spread_times(0, end, int(min(_RESOLVED * end / width, _MOST_SAMPLES)))
    return times, signal(times)


def _find_jumps(signal: Signal, times: Array, rates: Array, hints: Array) -> Array:
    """The first moment after each jump, to the last digit. `hints` are those of another member."""
    slopes = np.diff(rates) / np.diff(times)
    around = np.pad(slopes, ((0, 0), (1, 1)), mode="reflect")
    # Of its two neighbours, the calmer: the other may be the end of a short pulse.
    trend = np.where(abs(around[:, :-2]) < abs(around[:, 2:]), around[:, :-2], around[:, 2:])
    excess = np.nan_to_num(abs(slopes - trend) * np.diff(times))
    stands_out = (abs(slopes - trend) > 0.25 * abs(trend)) & (excess > 1e-10 * abs(rates[:, 1:]))
    places = np.flatnonzero(stands_out.any(axis=0))
    rows = np.where(stands_out, excess, 0)[:, places].argmax(axis=0)
    left, right, trend, size = times[places], times[places + 1], trend[rows, places], excess[rows, places]
    before, after = rates[rows, places], rates[rows, places + 1]
    hint = np.append(hints, np.inf)[np.searchsorted(hints, left, "right")]
    found = []
    while len(left):
        middle = left + (right - left) / 2
        for guess in (np.nextafter(hint, 0), hint):
            middle = np.where((left < guess) & (guess < right), guess, middle)
        value = signal(middle)[rows, np.arange(len(rows))]
        changes = abs(value - before - trend * (middle - left)), abs(after - value - trend * (right - middle))
        is_early = changes[0] > changes[1]
        left, before = np.where(is_early, left, middle), np.where(is_early, before, value)
        right, after = np.where(is_early, middle, right), np.where(is_early, value, after)
        persists = np.maximum(*changes) > size / 3  # A steep slope melts away as its interval shrinks.
        is_done = np.nextafter(left, np.inf) >= right
        found.append(right[persists & is_done])
        left, right, before, after, trend, size, rows, hint = (
            item[persists & ~is_done] for item in (left, right, before, after, trend, size, rows, hint)
        )
    return np.unique(np.concatenate([[], *found]))


def _find_kinks(signal: Signal, times: Array, rates: Array, jumps: Array) -> Array:
    """Where a slope changes at once, as at dawn. Error control misjudges a step across such a corner."""
    rates = np.nan_to_num(rates, nan=0, posinf=0, neginf=0)
    spacing, sizes = (times[-1] - times[0]) / len(times), abs(rates).max(axis=1, keepdims=True) + 1e-300
    bends = abs(np.diff(np.diff(rates / sizes) / np.diff(times))) / (times[2:] - times[:-2]) * spacing**2
    around = np.lib.stride_tricks.sliding_window_view(bends, 5, axis=1)
    is_sharpest = around[..., 2] >= around[..., 1:4].max(axis=-1)
    rows, places = np.nonzero(is_sharpest & (around[..., 2] > 1.2 * around.min(axis=-1) + 1e-10))
    centres = times[places + 3]
    is_clear = np.searchsorted(jumps, centres - 4 * spacing) == np.searchsorted(jumps, centres + 4 * spacing)
    rows, centres, each = rows[is_clear], centres[is_clear], np.arange(is_clear.sum())
    if not len(centres):
        return centres

    def read(*offsets: float) -> list[Array]:
        return [signal(centres + offset * spacing)[rows, each] for offset in offsets]

    values = np.array(read(-2, -1, 0, 1, 2))
    first_turn = (values[4] - values[3] - values[1] + values[0]) / spacing
    for _ in range(_ZOOMS):
        sharpest = abs(np.diff(values, 2, axis=0)).argmax(axis=0)
        left, middle, right = (values[sharpest + place, each] for place in range(3))
        centres, spacing = centres + (sharpest - 1) * spacing, spacing / 2
        before, after = read(-1, 1)
        values = np.array([left, before, middle, after, right])
    rise, fall = values[1] - values[0], values[4] - values[3]
    with np.errstate(all="ignore"):  # where the lines from both sides meet
        shift = (values[1] + rise - values[3] + fall) / (fall - rise)
    persists = (abs(fall - rise) / spacing > 0.2 * abs(first_turn)) & (abs(shift) < 2)
    return (centres + shift * spacing)[persists]


def find_stops(signals: list[Signal], end: float, longest_step: float, hints: Array) -> Array:
    """Where steps must end: at each jump and kink, and the top of each peak that a step could pass over.

    A switch may act only on a large or a small state, so where one of `signals` is still, the next is tried.
    """
    for place, signal in enumerate(signals):
        times, rates = _sample_finely(signal, end, _FIRST_SAMPLES // (8 if place else 1))
        if len(_scale_rows(rates)):
            if place:
                times, rates = _sample_finely(signal, end, _FIRST_SAMPLES)
            break
    else:
        return np.empty(0)
    jumps, spacing = _find_jumps(signal, times, rates, hints), end / len(times)
    places, widths = _find_peaks(rates)
    tops, reach = times[places], (widths + 1) * spacing
    has_jump = np.searchsorted(jumps, tops - reach) < np.searchsorted(jumps, tops + reach)
    tops = tops[~has_jump & (widths * spacing < 2 * longest_step)]
    return np.unique(np.concatenate([jumps, _find_kinks(signal, times, rates, jumps), tops]))
