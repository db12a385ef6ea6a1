"""Checks of the data before a fit: which observations are usable, and whether they match their expressions."""

from dataclasses import replace

import numpy as np

from compartc.errors import DataError
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel
from compartc.lowering.values import Values
from compartc.numerics import Bools
from compartc.studies.fitting.data.observations import Observations, Observed
from compartc.studies.fitting.data.windows import incidence_windows, with_window
from compartc.studies.fitting.parameters import LARGEST_VALUE
from compartc.wording import counted, quoted, warn

_SAME_WINDOW = 1.15  # months have 28 to 31 days
_SHORT_BY = 0.09  # of a window: what a calendar month may lack of a mean one
_SHORTEST_MONTH = 27.5  # days
_MOST_SPANS = 4  # distinct lengths of months, or of quarters
_MISSING_VALUE_CODES = (-9, -99, -999, -9999, -99999)  # by which statistics packages mark a missing value
_EARLIER = "To use such data, start the model earlier (--start-date, or its `time` line)."


def usable_observations(values: Values, data: Observations, counts: bool) -> tuple[list[Observed], list[str]]:
    """The observations that the model's run covers, and notes on them. `values` gives the windows' lengths."""
    model, start, kept = values.model, values.model.time.start, []
    notes = [note for text in data.doubts for note in _warned(text)]
    for each in data.observed:
        windows = incidence_windows(values, each.series)
        each = replace(each, times=np.where(np.abs(each.times - start) < 1e-9, start, each.times))
        each = leave_out(each, each.times < start, f"before the model's start, t = {start:g}. {_EARLIER}", notes)
        each = _by_own_period(model, each, windows, notes)
        if windows:
            reason = (
                f"whose window of {max(windows):g} reaches back before the start, t = {start:g}, so that the model "
                f"has no count for it. {_EARLIER}"
            )
            reach = each.spans - 1e-9 if each.by_span else max(windows) * (1 - _SHORT_BY)
            each = leave_out(each, each.times - start < reach, reason, notes)
        notes += _number_notes(each, counts) + _window_notes(model, each, windows, data.window)
        notes += _late_start_notes(model, each)
        kept.append(each)
    return kept, notes


def leave_out(observed: Observed, drop: Bools, reason: str, notes: list[str]) -> Observed:
    if drop.all():
        raise DataError(f"{observed.places[0]}: {quoted(observed.column)} has only observations {reason}")
    if drop.any():
        place = ("the first at " if drop.sum() > 1 else "") + observed.places[int(np.argmax(drop))]
        notes.append(f"Left out {counted(int(drop.sum()), 'observation')} ({place}) {reason}")
    return observed.only(~drop)


def _by_own_period(model: CheckedModel, observed: Observed, windows: list[float], notes: list[str]) -> Observed:
    """Where the window is about a month, or is left to the output step, each count is set against its own period."""
    if len(windows) != 1 or np.isnan(observed.spans).any():
        return observed
    spans, (window,) = np.unique(observed.spans.round(12)), windows
    near = np.abs(np.log(spans / window)).max() <= np.log(_SAME_WINDOW)
    monthly = near and model.time.calendar.days(spans[0]) >= _SHORTEST_MONTH
    nodes = model.nodes(observed.series.expr, skip=["N"])
    unstated = not near and all(node.window is None for node in nodes if isinstance(node, ex.Incidence))
    if not (monthly or unstated) or len(spans) > _MOST_SPANS or np.allclose(spans, window):
        return observed
    by_span = tuple((span, own) for span in spans.tolist() if (own := with_window(model, observed.series, span)))
    lengths = f"The periods of {quoted(observed.column)} last {spans[0]:.4g} to {spans[-1]:.4g} {model.time.unit}"
    if by_span and monthly:
        notes.append(f"{lengths}, and each count was fitted over its own. The curve keeps the window of {window:g}.")
    elif by_span:
        usual = f"{np.median(observed.spans):.4g}"
        notes += _warned(
            f"{observed.expression} has no window, and each value of {quoted(observed.column)} spans {usual}, so each "
            f"was fitted as the count over its own period. The curve and its band count over {window:g}: to draw "
            f"them like the data, give the window, as in incidence(..., {usual})."
        )
    elif monthly:
        notes += _warned(f"{lengths}, but every count was fitted over {window:g}. Observe incidence(...) itself.")
    return replace(observed, by_span=by_span)


def _number_notes(observed: Observed, counts: bool) -> list[str]:
    values, places = observed.values, observed.places
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST_VALUE)):
        raise DataError(f"{places[huge[0]]}: {values[huge[0]]:g} is too large to fit; the limit is {LARGEST_VALUE:g}")
    if not counts:
        return _missing_code_notes(observed)
    if len(negative := np.flatnonzero(values < 0)):
        more = f", as are {len(negative) - 1:,} more" if len(negative) > 1 else ""
        raise DataError(
            f"{places[negative[0]]}: the count {values[negative[0]]:.12g} is negative{more}, which poisson and negbin "
            "cannot explain. Leave such corrections out with --negative missing (in Python, negative=), or use sse."
        )
    if len(fractional := np.flatnonzero(np.abs(values - np.round(values)) > 1e-6)):
        return [
            f"{quoted(observed.column)} has {counted(len(fractional), 'value')} with a fraction, the first "
            f"{values[fractional[0]]:.12g} at {places[fractional[0]]}. The likelihood takes them as counts all the "
            "same: for rates or averages its intervals and AIC do not hold, so use the loss sse."
        ]
    return []


def _missing_code_notes(observed: Observed) -> list[str]:
    values = observed.values
    coded = np.isin(values, _MISSING_VALUE_CODES)
    if not coded.any() or coded.all() or (values[~coded] < 0).any():
        return []
    first = int(np.argmax(coded))
    return _warned(
        f"{observed.places[first]}: {values[first]:g} was fitted as a number. If it marks a missing value, leave such "
        "cells empty."
    )


def _late_start_notes(model: CheckedModel, observed: Observed) -> list[str]:
    """Years (2001) or codes of weeks (202151) read as model time, or a date for t = 0 that is long before the data."""
    grid, times = model.time, observed.times
    if not len(times) or times[0] <= grid.end or times[0] - grid.start <= times[-1] - times[0]:
        return []
    return [
        f"The first value of {quoted(observed.column)} is at t = {times[0]:g}, and the model runs from t = "
        f"{grid.start:g} to reach it. If it should start with the data, change its `time` line, or give --start-date."
    ]


def _window_notes(model: CheckedModel, observed: Observed, windows: list[float], spanned: float | None) -> list[str]:
    """`spanned` is for the differences of running totals. Without it or periods, the spacing is the only clue."""
    name, column, unit = observed.expression, quoted(observed.column), model.time.unit
    if spanned and not windows:
        return _warned(
            f"{column} was turned from running totals into new counts, but {name} is no incidence. Observe "
            "incidence(...), or drop --cumulative."
        )
    covered = None if np.isnan(observed.spans).any() else float(np.median(observed.spans))
    if len(windows) != 1 or observed.by_span or not (covered or len(observed.times) > 2):
        return []
    window, spacing = windows[0], covered or float(np.quantile(np.diff(observed.times), 0.25, method="lower"))
    if 1 / _SAME_WINDOW < spacing / window < _SAME_WINDOW:
        return []
    facts = f"{name} counts over {window:g} {unit.removesuffix('s') if window == 1 else unit}, but "
    advice = f"give that window, as in incidence(..., {spacing:.4g})."
    if covered:
        each = f"each {'difference' if spanned else 'value'} of {column} spans {spacing:.4g}"
        return _warned(f"{facts}{each}. The estimates are wrong until you {advice}")
    facts += f"the values of {column} are {spacing:.4g} apart. If each is the count since the one before, {advice}"
    if spacing > window:
        return _warned(facts)
    return [f"{facts} If they are rolling sums, they share cases, and the intervals are too narrow."]


def _warned(note: str) -> list[str]:
    """`fit_model` collects these warnings, so as to put them first among the notes."""
    warn(note)
    return [note]
