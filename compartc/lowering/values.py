"""The numbers of one run or of many: the file's defaults, patched by a scenario and then by the caller."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.language.api import parse_target
from compartc.language.checked import Assignment, CheckedModel, Compartment, Definition, Listed, Parameter, Table
from compartc.language.expressions import Expr, Number
from compartc.lowering.defaults import defaults_of
from compartc.lowering.domains import Domains
from compartc.lowering.evaluate import Evaluator, spread
from compartc.lowering.translate import translator_of
from compartc.numerics import Bools, Floats, Ints, reported
from compartc.wording import closest

Setting = float | Floats | Definition  # an array holds one value for each run


@dataclass(frozen=True)
class Elements:
    keys: Ints | None  # row-major positions, or None for all
    data: Floats  # (elements, runs or 1)


@dataclass(frozen=True)
class InvalidValue:
    """A value with which a run cannot start."""

    name: str
    runs: Bools
    about: Callable[[int], str]  # describes the value in one of these runs

    @property
    def message(self) -> str:
        return self.about(int(np.argmax(self.runs)))


@dataclass(frozen=True)
class _Patch:
    name: str
    positions: tuple[int, ...] | None
    value: Setting
    of_scenario: bool = False
    on_top: bool = False  # in its value, its own name means what the other patches make of it


def bind(
    model: CheckedModel,
    params: Mapping[str, Setting] | None = None,
    scenario: str | None = None,
    *,
    allow_missing: bool = False,
) -> Values:
    patches: tuple[_Patch, ...] = ()
    if scenario is not None:
        if not isinstance(scenario, str) or scenario not in model.scenarios:
            close = closest(str(scenario), model.scenarios)
            known = f"It has {', '.join(model.scenarios)}." if model.scenarios else "It has none."
            raise ArgumentError(
                f"{model.name} has no scenario {scenario!r}. " + (f"Did you mean {close!r}?" if close else known)
            )
        patches = _whole_first(_Patch(a.name, a.positions, a.value, True) for a in model.scenarios[scenario])
    values = Values(model, patches).with_params(params or {})
    if not allow_missing:
        values.require_all()
    return values


def _whole_first(patches: Iterable[_Patch]) -> tuple[_Patch, ...]:
    return tuple(sorted(patches, key=lambda patch: patch.positions is not None))


class Values:
    """Parameters and initial values, each computed when first needed, so that a default follows what it uses.

    Stochastic runs have `positions` in their sweep, which tell them apart where nothing is varied.
    """

    def __init__(self, model: CheckedModel, patches: tuple[_Patch, ...], positions: Ints | None = None) -> None:
        self.model, self.positions = model, positions
        self._patches = patches
        self.runs = max((len(each.value) for each in patches if isinstance(each.value, np.ndarray)), default=1)
        self.runs = self.runs if positions is None else len(positions)
        self._stored: dict[str, Elements] = {}
        self._defaults, self._patched_names = defaults_of(model), {each.name for each in patches}

    @cached_property
    def domains(self) -> Domains:
        return Domains(self.model, {name: self.stored(name).keys for name in self._matrices()}.get)

    def _evaluator(self, stored: Callable[[str], Elements]) -> Evaluator:
        """Not kept: the cycle would hold a sweep's finished chunks until the next full garbage collection."""
        domains = Domains(self.model, lambda name: stored(name).keys)
        return Evaluator(domains, lambda array: stored(array.name).data, self.model.time.start)

    def with_params(self, params: Mapping[str, Setting]) -> Values:
        patches = (_Patch(*parse_target(self.model, key), _setting(value)) for key, value in params.items())
        return Values(self.model, self._patches + _whole_first(patches))

    def on(self, model: CheckedModel, added: Mapping[str, Floats] | None = None) -> Values:
        """For a rewriting of the model that keeps its names. `added` gives each run the parameters that it adds."""
        if model is self.model and not added:
            return self
        patches = self._patches + tuple(_Patch(name, None, x) for name, x in (added or {}).items())
        values = Values(model, patches, self.positions)
        values._stored = {name: each for name, each in self._stored.items() if name not in (added or ())}
        return values

    def with_on_top(self, assignments: Iterable[Assignment]) -> Values:
        """A scenario applied last, so that `day = day - 7` moves the value that was set, and not the file's."""
        patches = (_Patch(each.name, each.positions, each.value, on_top=True) for each in assignments)
        return Values(self.model, self._patches + _whole_first(patches))

    def select(self, runs: Any) -> Values:
        """Some of the runs, by positions, mask or slice."""

        def chosen(value: Setting) -> Setting:
            return np.atleast_1d(value[runs]) if isinstance(value, np.ndarray) and len(value) > 1 else value

        patches = tuple(replace(p, value=chosen(p.value)) for p in self._patches)
        return Values(self.model, patches, None if self.positions is None else np.atleast_1d(self.positions[runs]))

    @cached_property
    def varied(self) -> frozenset[str]:
        """The names that are given a value for each run."""
        return frozenset(each.name for each in self._patches if isinstance(each.value, np.ndarray))

    def overridden(self) -> list[str]:
        """The names to which the scenario gives a value that the caller then replaces."""
        own, later = ([p for p in self._patches if p.of_scenario == which] for which in (True, False))
        pairs = ((a, b) for a in own for b in later if a.name == b.name)
        return list(
            {a.name: None for a, b in pairs if None in (a.positions, b.positions) or a.positions == b.positions}
        )

    def shared(self) -> Hashable:
        """Equal for all batches of one sweep: what is varied, and the values of the rest."""
        return tuple((p.name, p.positions, None if isinstance(p.value, np.ndarray) else p.value) for p in self._patches)

    def redrawn(self, draw: Callable[[], Floats]) -> Values:
        """With other runs: each varied value is replaced by a draw."""
        patches = (replace(p, value=draw()) if isinstance(p.value, np.ndarray) else p for p in self._patches)
        return Values(self.model, tuple(patches))

    def with_initial(self, initial: Floats) -> Values:
        """With another state at the start, (n, runs or 1), which no default follows."""
        values = self.numbered(self.positions)
        values._stored = {name: self.stored(name) for name in self.model.parameters}
        values._stored |= {name: Elements(None, initial[part]) for name, part in self.model.state_slices.items()}
        return values

    def numbered(self, positions: Ints | None) -> Values:
        return Values(self.model, self._patches, positions)

    def __reduce__(self) -> tuple[Any, ...]:
        return Values, (self.model, self._patches, self.positions)

    @cached_property
    def missing(self) -> list[str]:
        """The parameters that have no value. They read as NaN."""
        given = {patch.name for patch in self._patches if patch.positions is None}
        return [name for name, each in self.model.parameters.items() if each.default is None and name not in given]

    def require_all(self) -> None:
        missing = [name for name in self.missing if not self._set_one_by_one(name)]
        if missing:
            raise ArgumentError(
                f"{self.model.name} has no value for {', '.join(missing)}. Give each one with a `param` line, "
                f"`--set {missing[0]}=VALUE` or `params=`."
            )

    @cached_property
    def initial(self) -> Floats:
        """The state at the start, (n, runs)."""
        state = np.empty((len(self.model.state_names), self.runs))
        for name, part in self.model.state_slices.items():
            state[part] = self.stored(name).data
        return state

    def array(self, name: str) -> Floats:
        """All elements of a parameter or an initial value, with a last axis of length `runs` or 1."""
        stored, loops = self.stored(name), self.model.quantity(name).loops
        return spread(stored.keys, stored.data, self.model.size(loops)).reshape(*self.model.shape(loops), -1)

    def constant(self, expr: Expr) -> Floats:
        """An expression of parameters and initial values, with length `runs` or 1."""
        return reported(self._evaluator(self.stored).stored(translator_of(self.model).array(expr, ()))[0])

    def same_links(self, other: Values) -> bool:
        """Whether the same elements of every matrix are stored."""
        pairs = ((self.stored(name).keys, other.stored(name).keys) for name in self._matrices())
        return all(a is b or (a is not None and b is not None and np.array_equal(a, b)) for a, b in pairs)

    def faults(self) -> Iterator[InvalidValue]:
        for name in (*self.model.parameters, *self.model.compartments):
            if name in self.missing:
                continue
            stored, is_state = self.stored(name), name in self.model.compartments and name not in self.model.variables
            if np.isfinite(stored.data).all() and not (is_state and stored.data.min() < 0):
                continue
            bad = ~np.isfinite(stored.data) | (is_state & (stored.data < 0))
            if self.missing:
                bad &= ~np.isnan(stored.data)
            if bad.any():
                yield InvalidValue(
                    name, np.broadcast_to(bad.any(axis=0), self.runs), partial(self._describe, name, bad)
                )

    def _describe(self, name: str, bad: Bools, run: int) -> str:
        stored, run = self.stored(name), min(run, bad.shape[1] - 1)
        row = int(np.argmax(bad[:, run]))
        label = self._element_name(name, row if stored.keys is None else stored.keys[row])
        subject = "initial value of" if name in self.model.compartments else "parameter"
        return f"the {subject} {label} is {stored.data[row, run]:g}"

    def stored(self, name: str) -> Elements:
        if name not in self._stored:
            quantity = self.model.quantity(name)
            assert isinstance(quantity, Parameter | Compartment)
            self._stored[name] = _PENDING
            self._stored[name] = self._patched(quantity) if self._is_affected(name) else self._default(quantity)
        if self._stored[name] is _PENDING:
            raise ArgumentError(f"the value given for {name} depends on {name} itself")
        return self._stored[name]

    def _is_affected(self, name: str) -> bool:
        return not self._defaults.sources(self.model, name).isdisjoint(self._patched_names)

    def _default(self, quantity: Parameter | Compartment) -> Elements:
        known = self._defaults.stored
        if quantity.name not in known:
            known[quantity.name] = self._patched(quantity)
            known[quantity.name].data.flags.writeable = False
        return known[quantity.name]

    def _patched(self, quantity: Parameter | Compartment, beneath: bool = False) -> Elements:
        patches = [patch for patch in self._patches if patch.name == quantity.name]
        on_top = not beneath and any(patch.on_top for patch in patches)
        patches = [patch for patch in patches if patch.on_top == on_top]
        own = quantity.default if isinstance(quantity, Parameter) else quantity.initial

        def unpatched(name: str) -> Elements:
            if name != quantity.name:
                return self.stored(name)
            return self._patched(quantity, beneath=True) if on_top else self._defined(quantity, own, self.stored)

        def given(value: Setting) -> Elements:
            return self._defined(quantity, value, unpatched)

        last = max((k for k, patch in enumerate(patches) if patch.positions is None), default=-1)
        stored = given(patches[last].value) if last >= 0 else unpatched(quantity.name)
        elements = {}
        for patch in patches[last + 1 :]:
            key = int(np.ravel_multi_index(patch.positions or (), self.model.shape(quantity.loops)))
            is_number = isinstance(patch.value, float | np.ndarray)
            elements[key] = np.atleast_1d(np.asarray(patch.value)) if is_number else _row(given(patch.value), key)
        stored = _with_elements(stored, elements) if elements else stored
        if isinstance(quantity, Parameter):
            return stored
        initial = spread(stored.keys, stored.data, self.model.size(quantity.loops))
        return Elements(None, initial if quantity.is_variable else _without_rounding(initial))

    def _defined(
        self, quantity: Parameter | Compartment, value: Setting | None, stored: Callable[[str], Elements]
    ) -> Elements:
        size, keys = self.model.size(quantity.loops), None
        sparse = len(quantity.loops) > 1 and isinstance(quantity, Parameter)
        if isinstance(value, Number):
            value = float(value.value)
        if isinstance(value, Table):
            keys, data = value.keys, value.values[:, None]
        elif isinstance(value, Expr):
            array, evaluator = translator_of(self.model).array(value, quantity.loops), self._evaluator(stored)
            keys, data = evaluator.domains.keys(array), reported(evaluator.stored(array))
        elif isinstance(value, Listed):
            items = (self._evaluator(stored).stored(translator_of(self.model).array(item, ())) for item in value.items)
            data = reported(np.vstack(np.broadcast_arrays(*items)))
        elif sparse and isinstance(value, float) and value == 0:
            keys, data = np.zeros(0, np.int64), np.zeros((0, 1))
        else:
            row = np.reshape(np.nan if value is None else value, (1, -1))
            data = row if size == 1 else np.broadcast_to(row, (size, row.shape[1]))
        return Elements(keys, data) if sparse and len(data) < size else Elements(None, spread(keys, data, size))

    def _matrices(self) -> list[str]:
        return [name for name, each in self.model.parameters.items() if len(each.loops) > 1]

    def _set_one_by_one(self, name: str) -> bool:
        given = {patch.positions for patch in self._patches if patch.name == name}
        return len(given) == self.model.size(self.model.parameters[name].loops)

    def _element_name(self, name: str, key: int) -> str:
        loops = self.model.quantity(name).loops
        positions = np.unravel_index(key, self.model.shape(loops)) if loops else ()
        levels = [self.model.indices[loop.index].levels[at] for loop, at in zip(loops, positions, strict=True)]
        return f"{name}[{','.join(levels)}]" if levels else name


_PENDING = Elements(None, np.zeros((0, 1)))


def _setting(value: Any) -> Setting:
    if isinstance(value, Expr | Table | Listed):
        return value
    return np.asarray(value, float) if np.ndim(value) else float(value)


def _row(stored: Elements, key: int) -> Floats:
    return stored.data[key] if stored.keys is None else stored.data[stored.keys == key].sum(axis=0)


def _with_elements(stored: Elements, elements: Mapping[int, Floats]) -> Elements:
    runs = max(stored.data.shape[1], *map(len, elements.values()))
    old = np.arange(len(stored.data)) if stored.keys is None else stored.keys
    keys = np.union1d(old, list(elements))
    data = np.zeros((len(keys), runs))
    data[np.searchsorted(keys, old)] = stored.data
    for key, row in elements.items():
        data[np.searchsorted(keys, key)] = row
    return Elements(None if stored.keys is None else keys, data)


def _without_rounding(initial: Floats) -> Floats:
    """`1 - 0.9 - 0.1` is an empty compartment, not a negative one."""
    return np.where((initial < 0) & (initial > -1e-15), 0.0, initial) if initial.min() < 0 else initial
