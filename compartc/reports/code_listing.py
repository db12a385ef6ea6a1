"""Generated code with the model's own names beside each line. It is for reading: what is compiled has none of them."""

from compartc.codegen.functions import KernelSource
from compartc.codegen.printer import with_imports
from compartc.language.checked import CheckedModel
from compartc.language.notation import Notation
from compartc.language.operators import OPERATORS
from compartc.lowering.graph import Array, Node
from compartc.lowering.program import Program
from compartc.wording import printable

_MAX_DEPTH = 4


def code_listing(model: CheckedModel, program: Program, source: KernelSource) -> str:
    flows: dict[Node, str] = {}
    for flow, transfer in zip(model.flows, program.transfers, strict=False):
        arrow = " -> ".join(" + ".join(end.name for end in side) for side in (flow.reactants, flow.products)).strip()
        flows.setdefault(transfer.amount, f"{flow.label or arrow}: {Notation(model)(flow.rate)}")
    listings = []
    for name, text in source.functions.items():
        subjects, lines = source.subjects.get(name, {}), text.splitlines()
        for number, subject in subjects.items():
            meaning = flows.get(subject) or _written(model, subject, 0)
            lines[number] += f"  {_comment(f'd{meaning}/dt' if lines[number].lstrip()[:4] == 'out[' else meaning)}"
        listings.append("\n".join(lines))
    return "\n".join([*map(_comment, _legend(model, source)), "", with_imports("\n\n\n".join(listings))])


def _comment(text: str) -> str:
    return f"# {printable(text, '?')}".rstrip()


def _legend(model: CheckedModel, source: KernelSource) -> list[str]:
    lines = [f"Generated from {model.name}. y is the state, w the work array, and ix holds sizes and offsets.", ""]
    for name, part in model.state_slices.items():
        lines.append(f"y[{f'{part.start}:{part.stop}' if model.compartments[name].loops else part.start}] = {name}")
    for array, slot in source.addresses.slots.items():
        if array.kind in ("parameter", "computed"):
            lines.append(f"w[{slot}] = {_array(model, array, 0)}")
    if placed := [array.name for array in source.addresses.arrays if array.kind == "parameter"]:
        lines.append(f"In w, at places that ix gives: {', '.join(placed)}")
    return [*lines, "Other places hold counters, measures and the solver's own values."]


def _array(model: CheckedModel, array: Array, depth: int) -> str:
    if array.kind != "computed" or array.name in model.lets:
        return {"initial": "%s(0)", "slope": "%s'"}.get(array.kind, "%s") % (array.name or "a held value")
    terms = [("sum(%s)" if term.loops else "%s") % _written(model, term.body, depth) for term in array.terms]
    return f"({' + '.join(terms)})" if depth else " + ".join(terms)


def _written(model: CheckedModel, node: Node, depth: int, is_operand: bool = False) -> str:
    if node.op == "const":
        return f"{node.data:g}"
    if node.op == "load" and depth <= _MAX_DEPTH:
        return _array(model, node.array, depth + 1)
    if depth > _MAX_DEPTH or not node.args:
        return "t" if node.op == "time" else "..."
    sign = None if node.op == "if" else OPERATORS[node.op].sign
    args = [_written(model, arg, depth + 1, sign not in (None, "+")) for arg in node.args]
    if sign is None:
        return f"{node.op}({', '.join(args)})"
    sign = sign if sign in ("*", "/", "**", "-") else f" {sign} "
    text = sign.join(args) if len(args) > 1 else sign.lstrip() + args[0]
    return f"({text})" if is_operand else text
