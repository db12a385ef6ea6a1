"""Filling in what generated code leaves open: index sizes, offsets and sparsity patterns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartc.codegen.addresses import ZERO_SLOT, RowLoop
from compartc.codegen.functions import KernelSource
from compartc.language.checked import Curve
from compartc.lowering.calculus.jacobian import Pattern, Triplets, pattern_of, stoichiometry_of
from compartc.lowering.domains import ONCE, Domain, equal_pairs
from compartc.lowering.graph import Array, Node, Term, Transfer
from compartc.lowering.program import Program
from compartc.lowering.restart.statements import Calls
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.solvers.layout import TIME_PADDING, WATCHED_SIZE, X
from compartc.solvers.steppers.rosenbrock.elimination import Elimination, eliminate


@dataclass(frozen=True)
class Input:
    """A parameter or the initial value of a compartment, and the slot of its first element."""

    name: str
    slot: int


class Linked:
    """A program for one sparsity pattern. A launch adds the solver's own parts to `ix`, and to `w` after `size`."""

    def __init__(self, program: Program, source: KernelSource, values: Values, relative: tuple[str, ...]) -> None:
        self.program, self.source, self.values, addresses = program, source, values, source.addresses
        self._domains, model = values.domains, values.model
        self._pieces = [np.zeros(addresses.header_size, np.int64)]
        self._header, self._length = self._pieces[0], addresses.header_size
        self.size = addresses.fixed_size
        self._first: dict[Array, int] = {**addresses.slots}
        self._first.update((array, self._reserve(self._domains.count(array))) for array in addresses.arrays)
        counts = [self._domains.count(array) for array in program.states]
        self.offsets = dict(zip(program.states, np.cumsum([0, *counts[:-1]]).tolist(), strict=True))
        self.n, self.compartments = sum(counts), len(model.state_names)
        self._lay_out_regions()
        self.row_length = self._header[X.ROW_LENGTH] = 0 if addresses.series is None else self._lay_out_row()

        header, initial = self._header, int(self._header[X.INITIAL])
        for row_loop in addresses.row_loops:
            self._link_loop(row_loop)
        self.constants: dict[int, Floats] = {}  # by the slot of the first
        for slot, calls in addresses.calls.items():
            header[slot : slot + 2] = len(calls.rows), self._append(self._call_table(calls))
        surfaces = self._surface_table()
        header[X.N_SURFACES], header[X.SURFACE_WIDTH], header[X.SURFACES] = *surfaces.shape, self._append(surfaces)
        for load, slot in addresses.lookups.items():
            header[slot] = self._places(load, ONCE)[0]
        for curve, slot in addresses.tables.items():
            slots = [self._first[array] for array in program.curves[curve]]
            header[slot] = self._append(_curve_table(model.curves[curve], slots))
        lags = [
            (
                self._first[lag.window.array],
                self.offsets[lag.counter],
                self._domains.count(lag.counter),
                self._first[lag.lagged],
                self._first[slopes],
            )
            for lag, slopes in program.lags
        ]
        header[X.N_LAGS], header[X.LAGS] = len(lags), self._append(np.array(lags))
        shrinking = [np.arange(self.compartments)[model.state_slices[name]] for name in relative]
        header[X.N_RELATIVE], header[X.RELATIVE_STATES] = sum(map(len, shrinking)), self._append(*shrinking)
        totals = [self._members(each.value, ONCE) for each in program.totals]
        header[X.TOTAL_STATES] = self._append(*(np.insert(each, 0, len(each)) for each in totals))
        if program.series_are_states:
            rows = (self._places(each.value, self._domains.of_loops(each.loops)) for each in program.series)
            header[X.SERIES_STATES] = self._append(*rows)
        self.ix = np.concatenate(self._pieces)

        self.inputs = [Input(array.name, slot) for array, slot in self._first.items() if array.kind == "parameter"]
        self.inputs += [Input(name, initial + part.start) for name, part in model.state_slices.items()]
        levels = (array for array in self._first if array.kind == "levels")
        self.constants |= {self._first[each]: np.array(model.indices[each.name].numbers, float) for each in levels}
        peaks = int(header[X.PEAKS])
        self.result_slots = [peaks + each if isinstance(each, int) else self._first[each] for each in program.results]

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(self.program.partials, self._domains, self.offsets, self.n)

    @cached_property
    def stoichiometry(self) -> Triplets:
        return stoichiometry_of(self.program.transfers, self._domains, self.offsets)

    @cached_property
    def entries(self) -> Ints:
        """`X.ENTRIES`: a flow's derivative goes to the row of each of its ends."""
        pattern, (states, elements, coefficients) = self.pattern, self.stoichiometry
        used = np.flatnonzero(pattern.columns >= 0)
        inner, outer = (
            used[pattern.rows[used] < pattern.intermediates],
            used[pattern.rows[used] >= pattern.intermediates],
        )
        repeats, ends = equal_pairs(pattern.rows[outer] - pattern.intermediates, elements)
        outer = outer[repeats]
        return np.vstack(
            [
                np.column_stack(
                    [inner, np.ones(len(inner)).view(np.int64), self.n + pattern.rows[inner], pattern.columns[inner]]
                ),
                np.column_stack([outer, coefficients[ends].view(np.int64), states[ends], pattern.columns[outer]]),
            ]
        )

    @cached_property
    def elimination(self) -> Elimination | None:
        return eliminate(self.n + self.pattern.intermediates, self.entries)

    def _lay_out_regions(self) -> None:
        program, header, n, size = self.program, self._header, self.n, self.values.model.size
        peaks, totals = len(program.peaks), len(program.totals)
        watched = sum(size(each.loops) for each in program.watched)
        series = sum(size(each.loops) for each in program.series)
        header[X.N_READ] = max((self.offsets[each] + self._domains.count(each) for each in program.read), default=0)
        sizes = {
            X.N: n,
            X.N_COMPARTMENTS: self.compartments,
            X.N_NOT_NEGATIVE: self.values.model.people_states,
            X.N_TOTAL_PEAKS: totals,
            X.N_PEAKS: peaks,
            X.N_WATCHED: watched,
            X.N_SERIES: series,
        }
        for slot, count in sizes.items():
            header[slot] = count
        regions = {
            X.INITIAL: n,
            X.STATE: 2 * n,
            X.ATOLS: n,
            X.WATCHED_BEFORE: WATCHED_SIZE * watched,
            X.WATCHED_AFTER: WATCHED_SIZE * watched,
            X.WATCHED_PROBE: WATCHED_SIZE * watched,
            X.WATCHED_LEFT: WATCHED_SIZE * watched,
            X.WATCHED_RIGHT: WATCHED_SIZE * watched,
            X.ENCLOSURES: watched,
            X.PEAKS: 2 * (peaks + totals),
            X.PROBE: 2 * n,
            X.BEFORE: 2 * n,
            X.SERIES: max(series, TIME_PADDING),
        }
        for slot, count in regions.items():
            header[slot] = self._reserve(count)

    def _lay_out_row(self) -> int:
        """Of Taylor coefficients. Its last slot stays 0, and an odd length spreads the rows over the cache's sets."""
        length = self.n
        for array in self.source.addresses.series or ():
            self._first[array], length = length, length + self._domains.count(array)
        return (length + 1) | 1

    def _link_loop(self, row_loop: RowLoop) -> None:
        domains = self._domains
        array: Array | None = None
        match over := row_loop.over:
            case Transfer():
                domain = domains.of_transfer(over)
            case Array():
                domain = domains.of_array(over)
            case (Array() as total, Term() as term):
                array, domain = total, domains.of_term(total, term)
            case _:
                domain = domains.of_loops(over)
        rows = np.empty((domain.count, len(row_loop.columns)), np.int64)
        for k, column in enumerate(row_loop.columns):
            is_test = isinstance(column, Node) and column.op != "load"
            rows[:, k] = domains.holds(column, domain) if is_test else self._places(column, domain)  # type: ignore[arg-type]
        length, stream = domain.count, rows.ravel()
        if row_loop.grouped and array:
            length = domains.count(array)
            links = np.bincount(domains.positions(array, None, domain), minlength=length)
            heads = np.column_stack([self._first[array] + np.arange(length), links]).ravel()
            stream = np.insert(stream, np.repeat((np.cumsum(links) - links) * len(row_loop.columns), 2), heads)
        self._header[row_loop.header : row_loop.header + 2] = length, self._append(stream)

    def _call_table(self, calls: Calls) -> Ints:
        arguments = dict.fromkeys(each for _, row in calls.rows for each in row)
        numbers = [each for each in arguments if each.op == "const"]
        self.constants[first := self._reserve(len(numbers))] = np.array([each.data for each in numbers])
        places = {each: first + k for k, each in enumerate(numbers)}
        places |= {each: self._places(each, ONCE)[0] for each in arguments if each.op == "load"}
        table = np.zeros((len(calls.rows), calls.width), np.int64)
        for k, (form, row) in enumerate(calls.rows):
            table[k, : 1 + len(row)] = form, *(places[each] for each in row)
        return table

    def _surface_table(self) -> Ints:
        """See `solvers.sliding`."""
        program, size = self.program, self.values.model.size
        counts = [size(each.loops) for each in program.watched]
        margins = dict(zip((each.switch for each in program.watched), np.cumsum([0, *counts]), strict=False))
        width = 2 + 4 * max((len(each.members) for each in program.surfaces), default=0)
        tables = [np.zeros((0, width), np.int64)]
        for surface in program.surfaces:
            levels = np.arange(size(surface.slides.loops))
            columns: list[Ints | int] = [self._first[surface.slides] + levels, len(surface.members)]
            for each in surface.members:
                columns += [margins[each.switch] + levels, self._first[each.switch.held] + levels]
                columns += [each.on_first_side, each.on_surface]
            tables.append(np.column_stack(np.broadcast_arrays(*columns, *[0] * (width - len(columns)))))
        return np.vstack(tables)

    def _members(self, total: Node, domain: Domain) -> Ints:
        """The states that a total adds up."""
        if total.op == "add":
            return np.concatenate([self._members(arg, domain) for arg in total.args])
        if (array := total.array).kind == "state":
            return self._places(total, domain)
        return np.concatenate([self._members(term.body, self._domains.of_term(array, term)) for term in array.terms])

    def _places(self, item: Node | Array, domain: Domain) -> Ints:
        array, subscripts = (item, None) if isinstance(item, Array) else (item.array, item.subscripts)
        positions = self._domains.positions(array, subscripts, domain)
        match array.kind:
            case "state":
                return self.offsets[array] + positions
            case "slope":
                assert array.origin is not None
                return self.n + self.offsets[array.origin] + positions
            case "initial":
                return self._header[X.INITIAL] + self.values.model.state_slices[array.name].start + positions
        return np.where(
            positions < 0, self.row_length - 1 if array.kind == "series" else ZERO_SLOT, self._first[array] + positions
        )

    def _reserve(self, count: int) -> int:
        self.size += count
        return self.size - count

    def _append(self, *parts: Ints) -> int:
        first = self._length
        self._pieces += [np.ravel(part).astype(np.int64) for part in parts]
        self._length += sum(part.size for part in parts)
        return first


def _curve_table(curve: Curve, slots: list[int]) -> Ints:
    """In the form that `follow_curve` takes."""
    numbers = np.concatenate([curve.times, curve.rows.T.ravel(), curve.slopes.T.ravel()])
    return np.concatenate([[len(curve.times), len(curve.rows), *slots], numbers.view(np.int64)])
