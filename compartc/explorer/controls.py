"""Which sliders the models get, with their ranges and present values."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from compartc.calendars import Calendar
from compartc.errors import ArgumentError
from compartc.explorer import scales
from compartc.explorer.views import HORIZON, Control
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel, Parameter, TimeGrid
from compartc.language.instants import instants
from compartc.language.parse.tokens import Scanner
from compartc.lowering.values import Values

MAX_OFFERED = 60  # sliders that are shown by default
_SMALL_TABLE = 6  # an indexed parameter up to this size has a slider for each element
_FIRST_ELEMENTS = 3  # of a larger one
_PLACEHOLDER_VALUE = 0.3  # of a parameter that has neither a value nor a range


@dataclass(frozen=True)
class VariantValues:
    """The values of one variant, before and after the sliders that were moved."""

    variant: str
    before: Values
    after: Values


def canonical_key(model: CheckedModel, text: str) -> str | None:
    """The canonical spelling of a parameter, an initial value or an element, or None if the model has no such thing."""
    try:
        name, positions = parse_target(model, text)
    except ArgumentError:
        return None
    return name if positions is None else _element_key(model, name, positions) or text


def _element_key(model: CheckedModel, name: str, positions: Sequence[int]) -> str | None:
    loops = model.quantity(name).loops
    levels = [model.indices[loop.index].levels[at] for loop, at in zip(loops, positions, strict=True)]
    for quoting in ("{}", '"{}"', "'{}'", "«{}»"):
        key = f"{name}[{','.join(map(quoting.format, levels))}]"
        try:
            if parse_target(model, key) == (name, tuple(positions)):
                return key
        except ArgumentError:
            continue
    return None


def placeholder_values(model: CheckedModel, missing: Iterable[str]) -> dict[str, float]:
    ranges = {name: model.parameters[name].range for name in missing}
    return {name: sum(ends) / 2 if ends else _PLACEHOLDER_VALUE for name, ends in ranges.items()}


def controls_of(setups: Sequence[VariantValues], asked: Iterable[str]) -> tuple[list[Control], int]:
    """A slider for each key that any variant offers or that was asked for, and how many were left out."""
    offered = list(dict.fromkeys(key for setup in setups for key in _offered(setup.before)))
    keys = dict.fromkeys([*offered[:MAX_OFFERED], *asked])
    owners = {key: [each for each in setups if canonical_key(each.before.model, key)] for key in keys}
    controls = [_control(key, found, len(setups)) for key, found in owners.items() if found]
    return controls, len(set(offered) - set(keys))


def _offered(values: Values) -> Iterator[str]:
    """Plain parameters first: they are the ones that people come to move."""
    model = values.model
    yield from (name for name, each in model.parameters.items() if not each.loops)
    indexed = [name for name, each in model.parameters.items() if each.loops]
    empty = list(model.compartments) if not values.initial.any() else []  # nothing happens until these are set
    for name in (*indexed, *empty):
        loops, stored = model.quantity(name).loops, values.stored(name)
        size = model.size(loops)
        if not loops or (size > _SMALL_TABLE and not math.isnan(_value(values, name))):
            yield name
            continue
        first = range(size) if size <= _SMALL_TABLE or stored.keys is None else stored.keys
        for flat in first[: size if size <= _SMALL_TABLE else _FIRST_ELEMENTS]:
            if key := _element_key(model, name, [int(k) for k in np.unravel_index(flat, model.shape(loops))]):
                yield key


def _value(values: Values, key: str) -> float:
    """NaN for a whole table whose elements differ."""
    name, positions = parse_target(values.model, key)
    stored, shape = values.stored(name), values.model.shape(values.model.quantity(name).loops)
    numbers = stored.data[:, 0]
    if positions is not None:
        flat = np.ravel_multi_index(positions, shape)
        return float(numbers[flat] if stored.keys is None else numbers[stored.keys == flat].sum())
    numbers = numbers if stored.keys is None else np.append(numbers, 0.0)
    return float(numbers[0]) if (numbers == numbers[0]).all() else math.nan


def _control(key: str, owners: Sequence[VariantValues], variants: int) -> Control:
    defaults = [_value(each.before, key) for each in owners]
    ranges = [_range(each.before, key, default) for each, default in zip(owners, defaults, strict=True)]
    stated = [ends for ends, is_stated in ranges if is_stated] or [ends for ends, _ in ranges]
    ends = [end for pair in stated for end in pair]
    beyond = [x for x in defaults if math.isfinite(x) and not min(ends) <= x <= max(ends)]
    ends += [*beyond, *(scales.range_around(x)[1] for x in beyond if x > max(ends))]
    low, high = (min(ends), max(ends)) if min(ends) < max(ends) else scales.range_around(ends[0])
    present = {each.variant: _value(each.after, key) for each in owners}
    value = next(iter(present.values()))
    model = owners[0].before.model
    name, positions = parse_target(model, key)
    description = ["initial value" if name in model.compartments else _comment(model, name)]
    if positions is None and model.quantity(name).loops:
        description.append("all levels at once")
    if len(owners) < variants:
        description.append(f"in {', '.join(present)}")
    if len(owners) > 1 and any(each != value for each in present.values()):
        differing = (f"{scales.format_input(x) or 'several'} in {variant}" for variant, x in present.items())
        description.append(", ".join(differing))
        value = math.nan
    shared = len({each.before.model.time.calendar for each in owners}) == 1
    calendar = model.time.calendar if shared and instants(model, [key]) else None
    stops = scales.stops(low, high, *defaults)
    return Control(key, key, "; ".join(filter(None, description)), stops, value, calendar)


def _range(values: Values, key: str, default: float) -> tuple[tuple[float, float], bool]:
    """The slider's range, and whether the file states it."""
    name = parse_target(values.model, key)[0]
    quantity = values.model.quantity(name)
    if isinstance(quantity, Parameter) and quantity.range:
        return quantity.range, True
    if isinstance(quantity, Parameter):
        largest = float(np.abs(values.stored(name).data).max(initial=0))
        return scales.range_around(default if default and math.isfinite(default) else largest), False
    return scales.range_around(default if default > 0 else float(values.initial.sum()) / 3 or 300), False


def _comment(model: CheckedModel, name: str) -> str:
    """The trailing comment of a parameter that is alone on its line."""
    span = model.parameters[name].span
    if span is None or sum(bool(each.span and each.span.line == span.line) for each in model.parameters.values()) > 1:
        return ""
    line = model.text.split("\n", span.line)[span.line - 1]
    if "#" not in line:
        return ""
    code = [token for token in Scanner(line).tokens() if token.kind != "NEWLINE"]
    return line[code[-1].span.end_column - 1 :].partition("#")[2].strip()


def horizon_control(grids: Sequence[tuple[Calendar, TimeGrid]], until: float | None) -> Control:
    """`until` is the slider's initial value. With None, the files' own end times are used."""
    calendar = grids[0][0]
    start = max(own.convert(grid.start, calendar) for own, grid in grids)
    ends = [own.convert(grid.end, calendar) for own, grid in grids] if until is None else [until]
    step = grids[0][1].step
    reach = scales.range_around(max(max(ends) - start, step, 1.0))[1]
    places = scales.stops(start, start + reach, *ends, least_step=min(step, reach / 20))
    value = ends[0] if len(set(ends)) == 1 else math.nan
    description = f"the end of the run, in {calendar.unit}"
    return Control(HORIZON, "Horizon", description, tuple(x for x in places if x > start), value, calendar)
