"""Semantic analysis: syntax tree to checked model. It recovers after each item, to report all errors at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from compartc.language import limits
from compartc.language.check import dependencies, time_grid
from compartc.language.check.actions import event_of, pulse_of, require_fixed
from compartc.language.check.constant_folding import fold
from compartc.language.check.data_files import DataFiles
from compartc.language.check.declarations import DeclarationPass
from compartc.language.check.definitions import DefinitionBuilder
from compartc.language.check.dependencies import Dependencies, UseSite, fold_in_order
from compartc.language.check.measures import DERIVED, measure_of
from compartc.language.check.priors import prior_of
from compartc.language.check.resolver import Resolver, finite
from compartc.language.check.scope import Scope
from compartc.language.check.symbol_table import Kind, Symbol, SymbolTable, indices_of
from compartc.language.check.transitions import flows_of, odes_of, require_one_each, require_shared_chains
from compartc.language.checked import (
    Assignment,
    CheckedModel,
    Compartment,
    Definition,
    Event,
    FileContents,
    Flow,
    Let,
    Measure,
    Ode,
    Parameter,
    Pulse,
    Quantity,
    TimeGrid,
    loops_by_label,
)
from compartc.language.diagnostics import AlreadyReported, CheckError, Code, Report, source_of
from compartc.language.expressions import Expr, Number, Ref, Span, joined
from compartc.language.parse import syntax

T = TypeVar("T")
Action = TypeVar("Action", Pulse, Event)


class Checker:
    """Checks one file. `grid` and `tables` are given for a text that was checked before: see `api.check_text`."""

    def __init__(
        self, file: syntax.File, report: Report, folder: Path, grid: TimeGrid | None, tables: FileContents
    ) -> None:
        self.moved_grid = grid
        self.statements = file.statements
        self.report = report
        self.names = SymbolTable(poisoned=set(file.unparsed_names))
        self.files = DataFiles(folder, self.names, tables)
        self.first_pass = DeclarationPass(self.names, report)
        self.resolver = Resolver(self.names, report, self.files.curve)
        self.definitions = DefinitionBuilder(self.resolver, self.files)
        self.quantities: dict[str, Quantity] = {}
        self.variables = {item.target.text for item in self._declarations("variable")}
        self.constants: dict[str, float] = {}  # lets that are plain numbers
        self.deferred: list[tuple[Definition | None, UseSite]] = []  # to be checked once every let is known

    def model(self, name: str, path: str | None) -> tuple[CheckedModel, Dependencies]:
        time_parts = self._calendar()
        self._declare()
        self.resolver.infers_parameters = not self._declarations("param") and "param" not in self.names.poisoned
        flows, odes = self._flows(), self._odes()
        pulses, events = self._actions(syntax.AtLine, pulse_of), self._actions(syntax.WhenLine, event_of)
        self._define()
        self.resolver.infers_parameters = False
        graph = Dependencies(self.quantities, self.report)
        self._fold_constants(graph, time_parts)
        measures, scenarios, disease_free = self._measures(graph), self._scenarios(graph), self._disease_free()
        self._check_deferred(graph, pulses, events)
        grid, curves = self.files.on_one_calendar()
        model = CheckedModel(
            name=name,
            text=self.report.text,
            path=path,
            indices={name: levels.index for name, levels in self.names.indices.items()},
            parameters=self._of_type(Parameter),
            compartments=dict(sorted(self._of_type(Compartment).items(), key=lambda item: item[1].is_variable)),
            lets=self._of_type(Let),
            flows=flows,
            pulses=pulses,
            events=events,
            odes=odes,
            curves=curves,
            time=grid,
            measures=measures,
            scenarios=scenarios,
            infected=self._listed("infected"),
            new_infections=self._listed("new_infections"),
            disease_free=disease_free,
            written_as_dates=time_grid.written_as_dates(self.first_pass.declared),
            file_contents=tuple(self.files.contents.items()),
        )
        require_fixed(model, graph, self.resolver)
        require_shared_chains(model, self.report)
        return model, graph

    def _all(self, kind: type[T]) -> list[T]:
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def _declarations(self, keyword: str) -> list[syntax.Declaration]:
        return [item for line in self._all(syntax.Declarations) if line.keyword == keyword for item in line.items]

    def _of_type(self, kind: type[T]) -> dict[str, T]:
        return {name: each for name, each in self.quantities.items() if isinstance(each, kind)}

    def _calendar(self) -> dict[str, syntax.SyntaxNode]:
        with self.report.recovering():
            parts = time_grid.parts_of(self._all(syntax.TimeLine))
            self.names.time = self.moved_grid or time_grid.calendar(parts)
            return parts
        return {}

    def _declare(self) -> None:
        arrows = [
            each.action if isinstance(each, syntax.AtLine | syntax.WhenLine) else each for each in self.statements
        ]
        transitions = [each for each in arrows if isinstance(each, syntax.Transition | syntax.OdeLine)]
        acts = any(isinstance(each, syntax.AtLine | syntax.WhenLine) for each in self.statements)
        if not (transitions or acts) and not self.report.error_count:
            message = "the model has no transitions" if self.statements else "the model is empty"
            self.report.add(Code.EMPTY, message, None, "write one a line, as in `S -> I : beta * S * I / N`, or ODEs")
        for index in self._all(syntax.IndexLine):
            with self.report.recovering():
                self.first_pass.index(index, self.files)
        self.first_pass.quantities(self._all(syntax.Declarations))
        for transition in () if self._declarations("compartment") else transitions:
            with self.report.recovering():
                self.first_pass.compartments_from(transition)
        if not self._all(syntax.IndexLine) and "N" not in self.names.poisoned:
            self.names.symbols.setdefault("N", Symbol("let", (), None))
        states = 0
        for symbol in self.names.symbols.values():
            states += math.prod(self.names.shape(symbol.indices)) if symbol.kind == "compartment" else 0
            if states > limits.STATES:
                self.report.add(Code.LIMIT, f"the compartments have more than {limits.STATES:,} elements", symbol.span)
                break

    def _flows(self) -> tuple[Flow, ...]:
        transitions = self._all(syntax.Transition)
        first_uses: dict[str, Span] = {}
        for label in (transition.label for transition in transitions if transition.label):
            if (first := first_uses.setdefault(label.text, label.span)) != label.span:
                message = f"the label `{label.text}` is also on line {first.line}"
                self.report.add(Code.SHARED_LABEL, message, label.span, "it stands for the total of these transitions")
        self.names.labels = dict.fromkeys(first_uses, ())
        flows: list[Flow] = []
        for transition in transitions:
            with self.report.recovering():
                flows += flows_of(transition, self.resolver)
        self.deferred += [(flow.rate, dependencies.RATE) for flow in flows]
        self.names.labels = loops_by_label(flows)
        if self.report.error_count:
            self.names.poisoned.update(first_uses.keys() - self.names.labels.keys())
        return tuple(flows)

    def _odes(self) -> tuple[Ode, ...]:
        found: list[tuple[syntax.OdeLine, Ode]] = []
        for line in self._all(syntax.OdeLine):
            with self.report.recovering():
                found += [(line, ode) for ode in odes_of(line, self.resolver)]
        require_one_each([ode for line, ode in found if not (line.clauses.filters and ode.loops)], self.report)
        self.deferred += [(ode.value, dependencies.RATE) for _, ode in found]
        return tuple(ode for _, ode in found)

    def _actions(self, kind: type[T], check: Callable[[T, Resolver], Action]) -> tuple[Action, ...]:
        actions: list[Action] = []
        for line in self._all(kind):
            with self.report.recovering():
                actions.append(check(line, self.resolver))
        self.deferred += [(flow.rate, dependencies.AMOUNT) for each in actions for flow in each.flows]
        self.deferred += [(reset.value, dependencies.AMOUNT) for each in actions for reset in each.resets]
        return tuple(actions)

    def _define(self) -> None:
        for name, item in self.first_pass.declared.items():
            with self.report.recovering():
                self.quantities[name] = self._quantity(item, self.names.symbols[name])
        undeclared = [(name, each) for name, each in self.names.symbols.items() if name not in self.first_pass.declared]
        for name, symbol in sorted(undeclared, key=lambda pair: (pair[1].span or Span(0, 0, 0, 0)).line):
            scope = Scope(self.names)
            with self.report.recovering():
                loops = tuple(scope.new_loop(index, index, symbol.span) for index in symbol.indices)
                if symbol.kind == "compartment":
                    self.quantities[name] = Compartment(name, loops, Number(0.0), span=symbol.span)
                elif symbol.kind == "parameter":
                    self.quantities[name] = Parameter(name, loops, None, span=symbol.span)
        if self.names.symbols.get("N") == Symbol("let", (), None):
            parts = tuple(Ref(name) for name, each in self._of_type(Compartment).items() if not each.is_variable)
            total = joined("add", parts or [Number(0.0)])
            self.quantities["N"] = Let("N", (), total, "implicit")

    def _quantity(self, item: syntax.Declaration, symbol: Symbol) -> Quantity:
        name, span = item.target.text, item.target.span
        if item.range and symbol.kind != "parameter":
            hint = f"declare one and use it here: `param {name}0 = ... in [...]`"
            raise CheckError(Code.RANGE, "only a parameter can have a range", item.range.span, hint)
        loops, value = self.definitions.definition(item, symbol)
        if value is None and symbol.kind == "compartment":
            value = Number(0.0, span=span)
        if name in self.first_pass.elements:
            value = self.definitions.with_elements(value, loops, self.first_pass.elements[name])
        if symbol.kind == "parameter":
            self.deferred.append((value, dependencies.DEFAULT))
            return Parameter(name, loops, value, span=span)
        if symbol.kind == "compartment" and value is not None:
            self.deferred.append((value, dependencies.INITIAL))
            return Compartment(name, loops, value, name in self.variables, span=span)
        if item.value is None:
            raise CheckError(Code.DECLARATION, f"`{name}` needs a value", span, f"write `{symbol.kind} {name} = ...`")
        assert isinstance(value, Expr)
        return Let(name, loops, value, "output" if symbol.kind == "output" else "let", span=span)

    def _fold_constants(self, graph: Dependencies, time_parts: dict[str, syntax.SyntaxNode]) -> None:
        """Fold the time grid, the ranges and the priors to numbers: no run can change them."""
        ordered = (self.quantities[name] for name in graph.order)
        self.constants = fold_in_order(each for each in ordered if isinstance(each, Let))
        with self.report.recovering():
            complete = time_grid.moved if self.moved_grid else time_grid.with_numbers
            self.names.time = complete(self.names.time, time_parts, self._number)
        for name, parameter in self._of_type(Parameter).items():
            item = self.first_pass.declared.get(name)
            if item and item.range:
                with self.report.recovering():
                    self.quantities[name] = replace(parameter, range=self._range(item.range))
        for name, item in self.first_pass.declared.items():
            if item.prior and name in self.quantities:
                with self.report.recovering():
                    self.quantities[name] = self._with_prior(self.quantities[name], item.prior)

    def _with_prior(self, quantity: Quantity, node: syntax.SyntaxNode) -> Quantity:
        if isinstance(quantity, Parameter):
            value, ends = quantity.default, quantity.range or (-math.inf, math.inf)
        elif isinstance(quantity, Compartment):
            value, ends = quantity.initial, (-math.inf if quantity.is_variable else 0.0, math.inf)
        else:
            hint = "it is computed from other values: give those their priors"
            raise CheckError(Code.RANGE, "only a parameter or an initial value can have a prior", node.span, hint)
        prior = prior_of(node, self._number, *ends)
        start = fold(value, self.constants) if isinstance(value, Expr) else None
        if start is not None and (fault := prior.start_fault(quantity.name, start)):
            raise CheckError(Code.RANGE, fault, node.span, "change the value, or the prior")
        return replace(quantity, prior=prior)

    def _number(self, node: syntax.SyntaxNode) -> float:
        scope = Scope(self.names)
        value = fold(self.resolver.expression(node, scope), self.constants)
        if scope.has_errors:
            raise AlreadyReported
        if value is None:
            hint = "it is fixed when the file is read: use numbers, or a `let` of numbers, and no parameter"
            raise CheckError(Code.DEPENDENCE, "a plain number is needed here", node.span, hint)
        return finite(value, node.span)

    def _range(self, node: syntax.SyntaxNode) -> tuple[float, float]:
        assert isinstance(node, syntax.NumberList | syntax.List)
        ends = node.values if isinstance(node, syntax.NumberList) else [self._number(item) for item in node.items]
        if len(ends) != 2 or not finite(ends[0], node.span) < finite(ends[1], node.span):
            raise CheckError(
                Code.RANGE, "a range is two numbers, the lower first", node.span, "write it as in `in [0.1, 1]`"
            )
        return ends[0], ends[1]

    def _measures(self, graph: Dependencies) -> tuple[Measure, ...]:
        measures: dict[str, Measure] = {}
        for name, node in (item for line in self._all(syntax.Measures) for item in line.items):
            with self.report.recovering():
                key, span = (name.text, name.span) if name else (source_of(self.report.text, node.span), node.span)
                if key in measures:
                    raise CheckError(Code.DUPLICATE, f"the measure `{key}` is declared twice", span)
                measures[key] = measure_of(key, node, self.resolver, graph)
                if key in DERIVED and measures[key].kind != key:
                    raise CheckError(
                        Code.DUPLICATE, f"`{key}` is the name of a built-in measure", span, "choose another name"
                    )
        return tuple(measures.values())

    def _assignments(self, items: Sequence[syntax.Declaration], *kinds: Kind) -> Iterator[Assignment]:
        seen = set()
        for item in items:
            with self.report.recovering():
                symbol = self.names.symbol(item.target, *kinds)
                if item.target.text not in self.quantities:
                    raise AlreadyReported
                found = self.definitions.assignment(item, symbol, self.quantities[item.target.text].loops)
                if (found.name, found.positions) in seen:
                    raise CheckError(Code.DUPLICATE, f"`{found.name}` is set twice", found.span)
                seen.add((found.name, found.positions))
                yield found

    def _scenarios(self, graph: Dependencies) -> dict[str, tuple[Assignment, ...]]:
        scenarios: dict[str, tuple[Assignment, ...]] = {}
        for line in self._all(syntax.Scenario):
            name = line.name
            if name.text in scenarios:
                self.report.add(Code.DUPLICATE, f"the scenario `{name.text}` is declared twice", name.span)
            scenarios[name.text] = overrides = tuple(self._assignments(line.items, "parameter", "compartment"))
            for each in overrides:
                is_parameter = isinstance(self.quantities[each.name], Parameter)
                self.deferred.append((each.value, dependencies.DEFAULT if is_parameter else dependencies.INITIAL))
            with self.report.recovering():
                graph.check_scenario(overrides, name.text)
        return scenarios

    def _disease_free(self) -> tuple[Assignment, ...] | None:
        state = tuple(self._assignments(self._declarations("disease_free"), "compartment"))
        self.deferred += [(each.value, dependencies.DISEASE_FREE) for each in state]
        return state or None

    def _listed(self, keyword: str) -> tuple[str, ...] | None:
        found: dict[str, None] = {}
        for name in (name for line in self._all(syntax.Names) if line.keyword == keyword for name in line.names):
            with self.report.recovering():
                if keyword == "new_infections":
                    indices = indices_of(self.names.label(name))
                else:
                    indices = self.names.symbol(name, "compartment").indices
                if name.subscripts and tuple(word.text for word in name.subscripts) != indices:
                    raise CheckError(
                        Code.SUBSCRIPTS, f"`{keyword}` takes all levels together", name.span, f"write `{name.text}`"
                    )
                if name.text in found:
                    raise CheckError(Code.DUPLICATE, f"`{name.text}` is listed twice", name.span)
                found[name.text] = None
        return tuple(found) or None

    def _check_deferred(self, graph: Dependencies, pulses: Sequence[Pulse], events: Sequence[Event]) -> None:
        self.deferred += [(pulse.time, dependencies.PULSE_TIME) for pulse in pulses]
        self.deferred += [(expr, dependencies.ANYWHERE) for event in events for expr in event.timing]
        for definition, site in self.deferred:
            with self.report.recovering():
                graph.check(definition, site)
        for window in self.resolver.windows:
            with self.report.recovering():
                graph.check_period(window, dependencies.WINDOW, self.constants)
        for every in (pulse.every for pulse in pulses if pulse.every):
            with self.report.recovering():
                graph.check_period(every, dependencies.PERIOD, self.constants)
