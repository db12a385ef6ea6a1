"""The `time` line, and dates."""

import datetime
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from compartc.calendars import DAYS_PER_UNIT, as_datetime
from compartc.errors import ArgumentError
from compartc.language import limits, spelling
from compartc.language.checked import TimeGrid
from compartc.language.diagnostics import CheckError, Code
from compartc.language.parse import syntax

_EXAMPLE = "write it as in `time 0 to 100 step 1 in days from 2022-01-01`"


def parts_of(statements: Sequence[syntax.TimeLine]) -> dict[str, syntax.SyntaxNode]:
    parts: dict[str, syntax.SyntaxNode] = {}
    for keyword, node in (part for statement in statements for part in statement.parts):
        if keyword in parts:
            raise CheckError(
                Code.DUPLICATE, "this part of the time grid is given twice", node.span, "keep one `time` line"
            )
        parts[keyword] = node
    if "start" in parts and "to" not in parts:
        raise CheckError(Code.TIME, "the time grid has a start and no end", parts["start"].span, _EXAMPLE)
    return parts


def calendar(parts: Mapping[str, syntax.SyntaxNode]) -> TimeGrid:
    """The unit and the date, which other statements need before the grid's numbers can be worked out."""
    unit: Any = "days"
    if isinstance(word := parts.get("in"), syntax.Name):
        unit = word.text.lower().removesuffix("s") + "s"
        if unit not in DAYS_PER_UNIT:
            hint = spelling.suggestion_or_list(word.text, DAYS_PER_UNIT, "units")
            raise CheckError(Code.TIME, f"`{word.text}` is not a unit of time", word.span, hint)
    return TimeGrid(unit=unit, date=_date(parts["from"]) if "from" in parts else None)


def with_numbers(
    grid: TimeGrid, parts: Mapping[str, syntax.SyntaxNode], number: Callable[[syntax.SyntaxNode], float]
) -> TimeGrid:
    defaults = {"start": grid.start, "to": grid.end, "step": grid.step}
    start, end, step = (number(parts[key]) if key in parts else default for key, default in defaults.items())
    if end <= start:
        raise CheckError(Code.TIME, f"the end, {end:g}, must come after the start, {start:g}", parts["to"].span)
    if "step" in parts or "to" in parts:
        span = (parts.get("step") or parts["to"]).span
        if not 0 < step <= (end - start) * (1 + 1e-9):
            message = f"the step is {step:g}; it must be above 0, and at most the length of the run, {end - start:g}"
            raise CheckError(Code.TIME, message, span, _EXAMPLE)
        if (end - start) / step > limits.OUTPUT_TIMES:
            hint = "use a longer step: it sets only where results are kept, not how accurate they are"
            raise CheckError(Code.LIMIT, f"the grid has more than {limits.OUTPUT_TIMES:,} times", span, hint)
    return replace(grid, start=start, end=end, step=step)


def time_of(node: syntax.Date, grid: TimeGrid) -> float:
    date = _date(node)
    if grid.date is None:
        hint = "add `from 2022-01-01` to the `time` line; to subtract numbers, put spaces round the signs"
        raise CheckError(Code.TIME, "this is a date, but the model does not say which date is t = 0", node.span, hint)
    return grid.calendar.time(date)


def moved(
    grid: TimeGrid, parts: Mapping[str, syntax.SyntaxNode], number: Callable[[syntax.SyntaxNode], float]
) -> TimeGrid:
    """A checked grid whose date has changed. The start moves with it; an end that is a date stays, if it can."""
    end = number(parts["to"]) if "to" in parts else grid.end
    return replace(grid, end=end) if end >= grid.start + grid.step else grid


def written_as_dates(declared: Mapping[str, syntax.Declaration]) -> tuple[str, ...]:
    """The names whose value or range is a date, give or take a duration."""
    found: set[str] = set()
    for name, item in [*declared.items()] * 2:  # twice, as a name may use a later one
        if 1 in (net_dates(item.value, found), net_dates(item.range, found)):
            found.add(name)
    return tuple(sorted(found))


def net_dates(node: syntax.SyntaxNode | None, dated: Collection[str] = ()) -> int:
    """1 for a date, give or take a duration, and 0 for the difference of two. The names in `dated` count as dates."""
    match node:
        case syntax.Chain(operators=("+" | "-", *_)):
            signs = (1, *(1 if sign == "+" else -1 for sign in node.operators))
            return sum(sign * net_dates(operand, dated) for sign, operand in zip(signs, node.operands, strict=True))
        case syntax.List():
            return max((net_dates(item, dated) for item in node.items), default=0)
        case syntax.Conditional():
            return net_dates(node.then, dated)
    return isinstance(node, syntax.Date) or (isinstance(node, syntax.Name) and node.text in dated)


def _date(node: syntax.SyntaxNode) -> datetime.date:
    text = node.text if isinstance(node, syntax.Date | syntax.String) else ""
    try:
        moment = as_datetime(text)
    except ArgumentError:
        raise CheckError(Code.TIME, f"there is no date {text}", node.span, "dates are year-month-day") from None
    if moment is None or moment.time() != datetime.time():
        raise CheckError(Code.TIME, "`from` takes a date, as year-month-day", node.span, _EXAMPLE)
    return moment.date()
