"""A model's equations and Jacobian for reading. Equations keep their indices and their lets, and need no sympy."""

from dataclasses import replace

from compartc.analysis.structure.conserved import conserved_totals
from compartc.analysis.structure.pair_flows import net_stoichiometry, scaled
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Compartment, Flow, Let, arrow
from compartc.language.latex_names import latex_name
from compartc.language.notation import LatexNotation, Notation, indexed
from compartc.language.stages import stage_names
from compartc.language.substitution import fresh_loop, moved, substituted
from compartc.language.zero_test import ZeroTest

_LARGEST_MATRIX = 6  # a wider Jacobian would run off the page, and is listed by entry
_ERLANG = "Erlang(n, rate) leaves the last of n stages, with the mean sojourn time that the rate gives."


def equations_text(model: CheckedModel) -> str:
    notation = Notation(model)
    equations = [
        (f"d{notation(indexed(each))}/dt", notation(_change(model, each))) for each in model.compartments.values()
    ]
    width = max((len(left) for left, _ in equations), default=0)
    sections = [[f"{left:<{width}} = {right}" for left, right in equations]]
    if lets := _used_lets(model):
        sections.append(["where", *(f"  {notation(indexed(let))} = {notation(let.value)}" for let in lets)])
    if flows := _listed_flows(model):
        sections.append(["as flows" if model.odes else "with", *(f"  {notation.flow(flow)}" for flow in flows)])
        sections[-1] += [f"  {_ERLANG}"] * bool(model.stages)
        sections[-1] += [
            f"  d{notation(x.target)}/dt is no set of flows: {x.no_flows}" for x in model.odes if x.no_flows
        ]
    sections.append(
        [f"{notation.timing(line, formal=True)}: {', '.join(notation.action(line))}" for line in model.actions]
    )
    sections.append([f"{notation(total)} is constant" for total in _totals(model)])
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def equations_latex(model: CheckedModel) -> str:
    """An `aligned` block, for math mode."""
    notation = LatexNotation(model)
    rows = [
        rf"\frac{{d {notation(indexed(each))}}}{{d t}} &= {notation(_change(model, each))}"
        for each in model.compartments.values()
    ]
    rows += [f"{notation(indexed(let))} &= {notation(let.value)}" for let in _used_lets(model)]
    for line in model.actions:
        rows += [rf"& {text} \quad {notation.timing(line, formal=True)}" for text in notation.action(line)]
    rows += [rf"& {notation(total)} \text{{ is constant}}" for total in _totals(model)]
    return aligned(rows)


def jacobian_text(model: CheckedModel) -> str:
    from compartc.symbolic.odes import jacobian
    from compartc.symbolic.printing import text

    names = stage_names(model)
    cells = [(f"d({names[i]}')/d{names[j]}", text(entry)) for (i, j), entry in sorted(jacobian(model).todok().items())]
    width = max((len(left) for left, _ in cells), default=0)
    rest = [f"All {'other ' if cells else ''}entries are 0."] if len(cells) < len(names) ** 2 else []
    return "\n".join([*(f"{left:<{width}} = {right}" for left, right in cells), *rest])


def jacobian_latex(model: CheckedModel) -> str:
    """For math mode."""
    from compartc.symbolic.odes import jacobian
    from compartc.symbolic.printing import latex

    matrix, names = jacobian(model), [latex_name(name) for name in stage_names(model)]
    if len(names) <= _LARGEST_MATRIX:
        return "J = " + pmatrix([[latex(entry) for entry in row] for row in matrix.tolist()])
    cells = [(names[i], names[j], latex(cell)) for (i, j), cell in sorted(matrix.todok().items())]
    return aligned([rf"\frac{{\partial {row}'}}{{\partial {column}}} &= {cell}" for row, column, cell in cells])


def aligned(rows: list[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def pmatrix(rows: list[list[str]]) -> str:
    return "\\begin{pmatrix}\n" + " \\\\\n".join(" & ".join(row) for row in rows) + "\n\\end{pmatrix}"


def _listed_flows(model: CheckedModel) -> list[Flow]:
    """Those that the file does not show, or that the equations do not."""
    return [flow for flow in model.flows if model.odes or flow.stages > 1]


def _used_lets(model: CheckedModel) -> list[Let]:
    pending = [*(flow.rate for flow in model.transfers), *(reset.value for reset in model.resets)]
    pending += [expr for line in model.actions for expr in line.timing]
    return ZeroTest(model).lets_used(*pending, *(ode.value for ode in model.odes))


def _totals(model: CheckedModel) -> list[ex.Expr]:
    def whole(each: Compartment) -> ex.Expr:
        return ex.Sum(each.loops, indexed(each)) if each.loops else indexed(each)

    return [ex.Op("add", tuple(whole(model.compartments[name]) for name in group)) for group in conserved_totals(model)]


def _change(model: CheckedModel, compartment: Compartment) -> ex.Expr:
    """An ODE as it was written, and what the flows add."""
    gains, losses, recovered = list[ex.Expr](), list[ex.Expr](), {ode.span for ode in model.odes}
    written = [Flow(arrow(None, ode.target), ode.value, ode.loops) for ode in model.odes]
    for flow in (*written, *(flow for flow in model.flows if flow.span not in recovered)):
        for end, coefficient in net_stoichiometry(flow).items():
            if end.name == compartment.name:
                rate = ex.Op("Erlang", (ex.Number(flow.stages), flow.rate)) if flow.stages > 1 else flow.rate
                term = scaled(_element_rate(model, replace(flow, rate=rate), end, compartment), abs(coefficient))
                (gains if coefficient > 0 else losses).append(term)
    terms = (*gains, *(ex.Op("neg", (loss,)) for loss in losses))
    return ex.Op("add", terms) if terms else ex.Number(0)


def _element_rate(model: CheckedModel, flow: Flow, end: ex.Ref, compartment: Compartment) -> ex.Expr:
    """What a flow brings to, or takes from, the general element of the compartment at one of its ends."""
    places: dict[ex.Loop, ex.Subscript] = {}
    tests: list[tuple[ex.Subscript, ex.Subscript]] = []
    for loop, subscript in zip(compartment.loops, end.subscripts, strict=True):
        if isinstance(subscript, ex.Current) and subscript.loop not in places:
            places[subscript.loop] = ex.Current(loop, -subscript.offset)
        else:
            tests.append((ex.Current(loop), subscript))
    summed: list[ex.Loop] = []
    for loop in (loop for loop in flow.loops if loop not in places):
        summed.append(fresh_loop(loop, [each.name for each in (*compartment.loops, *summed)]))
        places[loop] = ex.Current(summed[-1])
    conditions: list[ex.Expr] = [ex.LevelTest("eq", own, moved(other, places)) for own, other in tests]
    for subscript in (moved(each, places) for ref, _ in flow.stoichiometry for each in ref.subscripts):
        if isinstance(subscript, ex.Current) and subscript.offset:
            conditions.append(ex.LevelTest("exists", subscript, subscript))
    rate = substituted(model, flow.rate, places, compartment.loops)
    if conditions:
        rate = ex.Op("if", (ex.joined("and", conditions), rate, ex.Number(0)))
    return ex.Sum(tuple(summed), rate) if summed else rate
