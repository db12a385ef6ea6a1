"""From the expressions of a checked model to nodes."""

import math
import weakref

from compartc.errors import ModelError
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Flow
from compartc.language.operators import OPERATORS
from compartc.lowering.algebra import Algebra
from compartc.lowering.graph import Array, Node, Phase, Term, Transfer, loops_of, ordered

_LONGEST_INLINE_SUM = 12  # a longer one is kept, or each flow that uses it would carry a derivative by every member


class Translator:
    """Gives expressions their plain meaning. The kernel's translator builds on this one."""

    def __init__(self, model: CheckedModel, algebra: Algebra | None = None) -> None:
        self.model = model
        self.algebra = algebra or Algebra()
        self._lets: dict[str, Node] = {}

    def number(self, expr: ex.Expr) -> Node:
        return self.algebra.as_number(self.node(expr))

    def state(self, name: str) -> Array:
        return self.algebra.stored("state", name, self.model.compartments[name].loops, Phase.STATE)

    def array(self, expr: ex.Expr, loops: tuple[ex.Loop, ...], name: str = "") -> Array:
        return self.algebra.computed(loops, [Term((), self.hoist(self.number(expr), loops))], name)

    def transfer(self, flow: Flow) -> Transfer:
        ends = tuple(
            (self.algebra.load(self.state(end.name), end.subscripts), count) for end, count in flow.stoichiometry
        )
        return Transfer(flow.loops, self.hoist(self.number(flow.rate), flow.loops), ends)

    def node(self, expr: ex.Expr) -> Node:
        algebra = self.algebra
        match expr:
            case ex.Number():
                return algebra.const(expr.value)
            case ex.Pi():
                return algebra.const(math.pi)
            case ex.Time():
                return algebra.time()
            case ex.Ref():
                return self._reference(expr)
            case ex.Op():
                return self.operation(expr.op, [self.node(arg) for arg in expr.args])
            case ex.Sum():
                return self._sum(expr)
            case ex.LevelNumber():
                levels = algebra.stored("levels", expr.loop.index, (expr.loop,), Phase.PARAMETERS)
                return algebra.load(levels, [ex.Current(expr.loop)])
            case ex.LevelTest():
                sides = (expr.left, expr.right)
                return algebra.leaf("level_test", (expr.op, *sides), Phase.PARAMETERS, loops_of(sides))
            case ex.Interpolated():
                return self.curve(expr)
            case ex.Cumulative() | ex.Incidence():
                return self.counter(expr)
        raise AssertionError(f"unknown expression {expr!r}")

    def operation(self, op: str, args: list[Node]) -> Node:
        algebra = self.algebra
        if definition := OPERATORS[op].definition:
            return algebra.formula(definition, args, lambda op, *operands: self.operation(op, list(operands)))
        result = algebra.apply(op, *args)
        long = op == "add" and len(result.args) > _LONGEST_INLINE_SUM and result.phase == Phase.STATE
        return algebra.stored_once(self.hoist(result, tuple(result.loops))) if long else result

    def curve(self, expr: ex.Interpolated) -> Node:
        return self.algebra.leaf("curve", expr, Phase.TIME, loops_of(expr.subscripts))

    def counter(self, expr: ex.Cumulative | ex.Incidence) -> Node:
        raise ModelError("incidence and cumulative are known only during a run")

    def hoist(self, body: Node, loops: tuple[ex.Loop, ...]) -> Node:
        """The body as it should be computed inside these loops."""
        return body

    def _reference(self, ref: ex.Ref) -> Node:
        algebra, model = self.algebra, self.model
        if ref.name in model.parameters:
            array = algebra.stored("parameter", ref.name, model.parameters[ref.name].loops, Phase.PARAMETERS)
        elif ref.name in model.compartments:
            array = self.state(ref.name)
        else:
            let = model.lets[ref.name]
            if ref.name not in self._lets:
                self._lets[ref.name] = (
                    algebra.load(self.array(let.value, let.loops, let.name)) if let.loops else self.node(let.value)
                )
            if not let.loops:
                return self._lets[ref.name]
            array = self._lets[ref.name].array
        return self.element(array, ref.subscripts)

    def element(self, array: Array, subscripts: tuple[ex.Subscript, ...]) -> Node:
        algebra = self.algebra
        node = algebra.load(array, subscripts)
        for each in subscripts:
            if isinstance(each, ex.Current) and each.offset:
                inside = algebra.leaf("in_range", each, Phase.PARAMETERS, frozenset([each.loop]))
                node = algebra.apply("if", inside, node, algebra.const(0))
        return node

    def _sum(self, expr: ex.Sum) -> Node:
        """Each addend gets a loop of its own, so that it visits only the links of its own matrix."""
        algebra = self.algebra
        body = self.number(expr.body)
        outer = ordered(body.loops - set(expr.loops))
        parts = body.args if outer and body.op == "add" else (body,)
        terms = (Term(expr.loops, self.hoist(part, outer + expr.loops)) for part in parts)
        return algebra.load(algebra.computed(outer, terms))


_translators: weakref.WeakKeyDictionary[CheckedModel, Translator] = weakref.WeakKeyDictionary()


def translator_of(model: CheckedModel) -> Translator:
    """One translator for each model, so that repeated calls share its nodes."""
    if model not in _translators:
        _translators[model] = Translator(weakref.proxy(model))
    return _translators[model]
