"""Name resolution: an expression's syntax tree to its checked form, with every loop and subscript explicit."""

import itertools
import math
from collections.abc import Callable

from compartc.language import limits, spelling
from compartc.language.check import time_grid
from compartc.language.check.data_files import CURVE_ARGUMENTS, CURVE_EXAMPLES
from compartc.language.check.scope import Scope, expansions, index_variables
from compartc.language.check.symbol_table import Symbol, SymbolTable, indices_of
from compartc.language.diagnostics import CheckError, Code, Report
from compartc.language.expressions import (
    Cumulative,
    Current,
    Expr,
    Incidence,
    Interpolated,
    Level,
    LevelNumber,
    LevelTest,
    Loop,
    Number,
    Op,
    Pi,
    Ref,
    Rt,
    Span,
    Subscript,
    Sum,
    Time,
    free_loops,
    joined,
    signed_terms,
    walk,
)
from compartc.language.operators import COMPARISONS, FUNCTIONS, OPERATORS
from compartc.language.parse import syntax
from compartc.language.parse.tokens import number_value
from compartc.wording import counted

MEASURES = ("peak", "peak_time", "final", "value_at", "integral", "first_time", "last_time", "duration")
_BINARY = {each.sign: name for name, each in OPERATORS.items() if each.sign and each.arguments[0] == 2}
_EXAMPLES = {"min": "min(a, b)", "max": "max(a, b)", "mod": "mod(t, 7)"}
_ARGUMENTS = {  # the fewest, the most, and an example
    **{name: (*OPERATORS[name].arguments, _EXAMPLES.get(name, f"{name}(x)")) for name in FUNCTIONS},
    "sum": (1, 1, "sum(I + H)"),
    "incidence": (1, 2, "incidence(infection, 7)"),
    "cumulative": (1, 1, "cumulative(infection)"),
    "interpolate": (1, 3 + limits.LOOPS, 'interpolate("mobility.csv", "workplaces")'),
}
CALLABLE = tuple(_ARGUMENTS)
_NO_DELAYS = "there are no fixed delays; `E -> I : E / 5 in 10 stages` gives an Erlang sojourn time close to 5"
MEASURE_ARITHMETIC = (
    "put any arithmetic inside the measure, as in `peak(I / N)`, or do it on the result; a condition counts as 1 or 0, "
    "so for `duration(I < 1) / 730` write `integral((I < 1) / 730)`"
)
_OTHER_SPELLINGS = {"ln": "log(x)", "log2": "log(x) / log(2)", "pow": "x**y", "round": "floor(x + 0.5)"}
_OTHER_SPELLINGS |= {"ifelse": "a if condition else b", "ceiling": "ceil(x)"}
_OTHER_SPELLINGS |= {f"arc{name}": f"a{name}(x)" for name in FUNCTIONS if f"a{name}" in FUNCTIONS}

CurveReader = Callable[[syntax.Call, tuple[str, ...]], int]


class Resolver:
    def __init__(self, names: SymbolTable, report: Report, read_curve: CurveReader | None = None) -> None:
        self.names = names
        self.report = report
        self.infers_parameters = False  # in a file with no `param` line
        self.windows: list[Expr] = []  # of incidences; they must prove constant once every let is known
        self._read_curve = read_curve
        self._depth = 0
        self._expanded = 0

    def expression(self, node: syntax.SyntaxNode, scope: Scope) -> Expr:
        if self._depth == 0:
            self._expanded = 0
        elif self._depth >= limits.NESTING:
            hint = "give parts of it names with `let`, or use `interpolate` for a long schedule"
            raise CheckError(Code.LIMIT, f"the expression is nested more than {limits.NESTING} deep", node.span, hint)
        self._depth += 1
        try:
            match node:
                case syntax.Name():
                    return self._name(node, scope)
                case syntax.Numeral():
                    return Number(finite(number_value(node.text), node.span), span=node.span)
                case syntax.Chain():
                    return self._chain(node, scope)
                case syntax.Unary():
                    return _unary(node, self.expression(node.operand, scope))
                case syntax.Conditional():
                    parts = (node.test, node.then, node.otherwise)
                    return Op("if", tuple(self.expression(part, scope) for part in parts), span=node.span)
                case syntax.Call():
                    return self._call(node, scope)
                case syntax.Date():
                    return Number(time_grid.time_of(node, self.names.time), span=node.span)
                case syntax.String():
                    hint = "quotes are for levels and files; write a name or a number without them"
                    raise CheckError(Code.WRONG_KIND, "text cannot be used as a number", node.span, hint)
            hint = (
                "group with round brackets; a list is the whole value of a name with an index, as in `b[age] = [1, 2]`"
            )
            raise CheckError(Code.SHAPE, "a list cannot be used here", node.span, hint)
        finally:
            self._depth -= 1

    def filtered(self, body: syntax.SyntaxNode, clauses: syntax.Clauses, scope: Scope) -> Expr | None:
        """The body where the filters hold, and 0 elsewhere. None if they never do."""
        value = self.expression(body, scope)
        tests = [self.expression(test, scope) for test in clauses.filters]
        if not scope.has_errors:
            scope.check_all_used(clauses)
        if Number(0.0) in tests:
            return None
        tests = [test for test in tests if not isinstance(test, Number)]
        return Op("if", (joined("and", tests, body.span), value, Number(0.0)), span=body.span) if tests else value

    def _name(self, node: syntax.Name, scope: Scope) -> Expr:
        name = scope.expand(node)
        if name.text in self.names.indices or (name is node and scope.has(name.text)):
            return self._level_number(name, scope)
        symbol = self.names.symbols.get(name.text)
        if symbol is None and name.text in ("t", "pi", "π"):
            scope.subscripts(name, ())
            return Time(span=name.span) if name.text == "t" else Pi(span=name.span)
        if symbol is None and name.text == "Rt" and scope.has_rt:
            scope.subscripts(name, ())
            return Rt(span=name.span)
        if self.infers_parameters and name.text not in self.names.poisoned and (symbol is None and name.text != "N"):
            symbol = self._infer_parameter(name, scope)
        if symbol is None:
            self._report_unknown(name)
            for each in scope.enclosing():
                each.has_errors = True
            return Number(1.0, span=name.span)  # go on, so that a line's unknown names are reported together
        return Ref(name.text, scope.subscripts(name, symbol.indices), span=name.span)

    def _infer_parameter(self, name: syntax.Name, scope: Scope) -> Symbol:
        indices = []
        for word in name.subscripts:
            variable, _ = self.names.split_offset(word)
            loop = scope.find(variable, word.span)
            indices.append(loop.index if isinstance(loop, Loop) else self.names.index_with(word))
        return self.names.symbols.setdefault(name.text, Symbol("parameter", tuple(indices), name.span))

    def _report_unknown(self, name: syntax.Name) -> None:
        text, symbols = name.text, self.names.symbols
        if text in self.names.poisoned:
            return
        hint: str | None
        if text == "N":
            hint = "a file with an `index` must define N: `let N = sum(S + I + R)`, or `let N[age] = S[age] + ...`"
        elif text in self.names.labels:
            hint = f"it is the label of a transition: write `incidence({text})` or `cumulative({text})`"
        elif text == "Rt":
            hint = "the derived Rt is for series and measures, such as `measure turn = first_time(Rt < 1)`"
        elif text in ("R0", "HIT"):
            hint = f"the derived {text} cannot be part of an expression"
        elif text in ("time", "e"):
            hint = "write `t` for time" if text == "time" else "write `exp(x)` for a power of e"
        else:
            factors = spelling.as_product(text, symbols)
            product = f"did you mean `{' * '.join(factors)}`?" if all(each in symbols for each in factors) else None
            hint = product or spelling.did_you_mean(text, symbols)
        hint = hint or "declare it with `param`, `compartment` or `let`"
        self.report.add(Code.UNKNOWN_NAME, f"unknown name `{text}`", name.span, hint)

    def _loop(self, name: syntax.Name, scope: Scope) -> Loop:
        if name.subscripts:
            raise CheckError(Code.SUBSCRIPTS, f"the loop variable `{name.text}` takes no subscript", name.span)
        loop = scope.find(name.text, name.span)
        return loop if isinstance(loop, Loop) else scope.implicit_loop(name.text, name.span)

    def _level_number(self, name: syntax.Name, scope: Scope) -> Expr:
        if name.text in self.names.symbols or name.text == "t":
            message = f"`{name.text}` could be the loop variable or the model's own `{name.text}` here"
            raise CheckError(Code.LOOP, message, name.span, "choose another name for the loop variable")
        loop = self._loop(name, scope)
        if self.names.indices[loop.index].index.numbers is None:
            example = self.names.indices[loop.index].index.levels[0]
            hint = f'use it as a subscript, or compare it with a level: `{name.text} == "{example}"`'
            raise CheckError(Code.LOOP, f"the levels of `{loop.index}` are not numbers", name.span, hint)
        return LevelNumber(loop, span=name.span)

    def _chain(self, node: syntax.Chain, scope: Scope) -> Expr:
        first = node.operators[0]
        if _BINARY.get(first) in COMPARISONS:
            pairs = zip(node.operators, itertools.pairwise(node.operands), strict=True)
            tests = [self._comparison(_BINARY[sign], left, right, scope) for sign, (left, right) in pairs]
            self._count_expansion(len(tests) - 1, node.span)  # the middle terms are doubled
            return joined("and", tests, node.span)
        values = [self.expression(operand, scope) for operand in node.operands]
        if first in ("and", "or", "**"):
            return Op(_BINARY[first], tuple(values), span=node.span)
        run = values[:1]
        for sign, value, operand in zip(node.operators, values[1:], node.operands[1:], strict=True):
            if sign == "/":
                span = syntax.between(node.span, operand.span)
                run = [Op("div", (joined("mul", run, span), value), span=span)]
            else:
                run.append(Op("neg", (value,), span=operand.span) if sign == "-" else value)
        return joined("add" if first in "+-" else "mul", run, node.span)

    def _comparison(self, op: str, left: syntax.SyntaxNode, right: syntax.SyntaxNode, scope: Scope) -> Expr:
        span = syntax.between(left.span, right.span)
        if op in ("eq", "ne") and isinstance(left, syntax.Name) and isinstance(right, syntax.Name):
            one, other = scope.expand(left), scope.expand(right)
            if one is not left and other is not right:  # `X != Y` compares members of lists, not their values
                return Number(float((_spelling_of(one) == _spelling_of(other)) == (op == "eq")), span=span)
        current = self._current(left, scope) or self._current(right, scope)
        if current:
            first, second = (self._position(side, current.loop.index, op, scope) for side in (left, right))
            if first and second:
                return LevelTest(op, first, second, span=span)
        return Op(op, (self.expression(left, scope), self.expression(right, scope)), span=span)

    def _current(self, node: syntax.SyntaxNode, scope: Scope) -> Current | None:
        """A loop variable, with an offset where its levels are not numbers."""
        match node:
            case syntax.Name(text=text) if text not in self.names.symbols and text != "t":
                if text in self.names.indices or isinstance(scope.find(text, node.span), Loop):
                    return Current(self._loop(node, scope))
            case syntax.Chain(operands=(syntax.Name() as name, syntax.Numeral(text=text)), operators=("+" | "-",)):
                current = self._current(name, scope)
                if current and text.isdigit() and self.names.indices[current.loop.index].index.numbers is None:
                    return Current(current.loop, int(node.operators[0] + text[:18]))
        return None

    def _position(self, node: syntax.SyntaxNode, index: str, op: str, scope: Scope) -> Subscript | None:
        """One side of a comparison of levels. None if the two sides are to be compared as numbers."""
        levels = self.names.indices[index]
        as_numbers = levels.index.numbers is not None
        if as_numbers and op not in ("eq", "ne") and not levels.is_ascending and not isinstance(node, syntax.String):
            return None
        if current := self._current(node, scope):
            return current if current.loop.index == index else None
        if isinstance(node, syntax.Name) and not node.subscripts and not as_numbers:
            return Level(levels.position(scope.expand(node).text, node.span))
        if isinstance(node, syntax.String) or (
            isinstance(node, syntax.Numeral) and (op in ("eq", "ne") or not as_numbers)
        ):
            return Level(levels.position(node.text, node.span))
        return None

    def _call(self, node: syntax.Call, scope: Scope) -> Expr:
        function = node.function.text
        self._check_call(node)
        if function == "sum":
            return self._explicit_sum(node, scope) if node.clauses.loops else self._implicit_sum(node, scope)
        if function in ("incidence", "cumulative"):
            return self._flow_total(node, scope)
        if function == "interpolate":
            return self._interpolated(node, scope)
        return Op(function, tuple(self.expression(each, scope) for each in node.arguments), span=node.span)

    def _is_delay(self, node: syntax.Call) -> bool:
        """`delay(I, 5)`, or `I(t - 5)` for a name that changes in a run."""
        symbol = self.names.symbols.get(node.function.text)
        match node.arguments:
            case (syntax.Chain(operands=(syntax.Name(text="t"), *_), operators=("-", *_)),) if symbol:
                return symbol.kind != "parameter"
        return symbol is None and node.function.text.lower() in ("delay", "lag", "lagvalue", "past")

    def _interpolated(self, node: syntax.Call, scope: Scope) -> Expr:
        if self._read_curve is None:
            hint = "put it in the model, as `let x = interpolate(...)`, and use that name"
            raise CheckError(Code.CALL, "`interpolate` cannot be used here", node.span, hint)
        loops = []
        for each in (each for each in node.arguments if not isinstance(each, syntax.String)):
            if not isinstance(each, syntax.Name) or not (
                each.text in self.names.indices or isinstance(scope.find(each.text, each.span), Loop)
            ):
                raise CheckError(Code.CALL, CURVE_ARGUMENTS, each.span, CURVE_EXAMPLES)
            loops.append(self._loop(each, scope))
        curve = self._read_curve(node, tuple(loop.index for loop in loops))
        return Interpolated(curve, tuple(map(Current, loops)), span=node.span)

    def _check_call(self, node: syntax.Call) -> None:
        function, span = node.function.text, node.function.span
        if function in MEASURES:
            raise CheckError(
                Code.MEASURE, f"the measure `{function}` cannot be part of an expression", span, MEASURE_ARITHMETIC
            )
        if function not in _ARGUMENTS:
            hint = spelling.suggestion_or_list(function, _ARGUMENTS, "functions", most=len(_ARGUMENTS))
            if self._is_delay(node):
                hint = _NO_DELAYS
            elif function in _OTHER_SPELLINGS and function not in self.names.symbols:
                hint = f"write `{_OTHER_SPELLINGS[function]}`"
            elif function in self.names.symbols or (self.infers_parameters and not hint.startswith("did")):
                hint = f"to multiply, write `{function} * (...)`; for a value at time t, write just `{function}`"
            raise CheckError(Code.CALL, f"`{function}` is not a function", span, hint)
        fewest, most, example = _ARGUMENTS[function]
        if node.clauses.loops and function != "sum":
            raise CheckError(Code.CALL, f"`{function}` cannot take a `for`; only `sum` can", node.span)
        if not fewest <= len(node.arguments) <= most:
            message = f"`{function}` cannot take {counted(len(node.arguments), 'argument')}"
            raise CheckError(Code.CALL, message, node.span, f"write it as in `{example}`")

    def _explicit_sum(self, node: syntax.Call, scope: Scope) -> Expr:
        variables = index_variables(self.names, node.clauses)
        terms = []
        for members in expansions(node.clauses):
            self._count_expansion(bool(members), node.span)
            inner = Scope(self.names, scope)
            inner.variables.update({variable: scope.expand(member) for variable, member in members.items()})
            for variable, index in variables.items():
                inner.bind(variable, index, node.span)
            if body := self.filtered(node.arguments[0], node.clauses, inner):
                terms.append(Sum(tuple(inner.loops), body, span=node.span) if inner.loops else body)
        return joined("add", terms, node.span) if terms else Number(0.0, span=node.span)

    def _count_expansion(self, count: int, span: Span) -> None:
        self._expanded += count
        if self._expanded > limits.EXPANSIONS:
            raise CheckError(Code.LIMIT, f"the expression expands to more than {limits.EXPANSIONS:,} terms", span)

    def _implicit_sum(self, node: syntax.Call, scope: Scope) -> Expr:
        inner = Scope(self.names, scope, is_open=True)
        body = self.expression(node.arguments[0], inner)
        if inner.has_errors:
            return body
        if not inner.loops:
            if free_loops(body):
                hint = "for the total over all levels, leave the subscripts out: `sum(I)`"
                raise CheckError(
                    Code.SUM, "there is nothing to add up here: every level is fixed already", node.span, hint
                )
            return body
        self._check_terms(body, inner)
        return Sum(tuple(inner.loops), body, span=node.span)

    def _check_terms(self, body: Expr, scope: Scope) -> None:
        """Refuse terms that `sum(...)` would silently broadcast, and so count once for each level."""
        for part in walk(body):
            if isinstance(part, Incidence | Cumulative) and not part.subscripts and self.names.labels[part.label]:
                subscripts = ", ".join(loop.name for loop in self.names.labels[part.label])
                hint = f"write `{part.label}[{subscripts}]` for each level, or move the total out of the sum"
                raise CheckError(
                    Code.SUM, f"`{part.label}` is a total already, inside a sum over levels", part.span, hint
                )
        for _, term in signed_terms(body):
            missing = [loop for loop in scope.loops if loop not in free_loops(term)]
            if missing and any(isinstance(part, Ref | Incidence | Cumulative) for part in walk(term)):
                message = f"this term would be counted once for each level of `{missing[0].index}`"
                hint = "give it a `sum` of its own or move it out; if that is meant, write the sum with `for`"
                raise CheckError(Code.SUM, message, term.span, hint)

    def _flow_total(self, node: syntax.Call, scope: Scope) -> Expr:
        label, *rest = node.arguments
        if not isinstance(label, syntax.Name):
            hint = f"write it as in `{_ARGUMENTS[node.function.text][2]}`"
            raise CheckError(Code.CALL, f"`{node.function.text}` takes the label of a transition", label.span, hint)
        label = scope.expand(label)
        loops = self.names.label(label)
        order = (
            f"its transition's loops give `{label.text}[{', '.join(loop.name for loop in loops)}]`, in the order of "
            f"their first use from the left; `{label.text}` alone is the total"
        )
        subscripts = scope.subscripts(label, indices_of(loops), order) if label.subscripts else ()
        if node.function.text == "cumulative":
            return Cumulative(label.text, subscripts, span=node.span)
        window = self.expression(rest[0], Scope(self.names)) if rest else None
        if window:
            self.windows.append(window)
        return Incidence(label.text, subscripts, window, span=node.span)


def finite(value: float, span: Span | None) -> float:
    if not math.isfinite(value):
        raise CheckError(
            Code.BAD_VALUE, "this is not a finite number", span, "look for a division by 0, or a number above 1e308"
        )
    return value


def _unary(node: syntax.Unary, operand: Expr) -> Expr:
    if node.operator == "+":
        return operand
    if node.operator == "-" and isinstance(operand, Number):
        return Number(0.0 - operand.value, span=node.span)
    return Op("neg" if node.operator == "-" else "not", (operand,), span=node.span)


def _spelling_of(name: syntax.Name) -> list[str]:
    return [name.text, *(word.text for word in name.subscripts)]
