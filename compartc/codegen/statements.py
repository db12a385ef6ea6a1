"""The statements of a restart as lines of Python."""

from collections.abc import Iterable
from itertools import zip_longest

from compartc.codegen.printer import Printer
from compartc.lowering.graph import Transfer
from compartc.lowering.restart.statements import Action, Assign, Calls, Cascade, Delay, Statement


def write_statements(statements: Iterable[Statement], printer: Printer) -> None:
    for each in statements:
        match each:
            case Assign():
                write_assignment(each, printer)
            case Action():
                _action(each, printer)
            case Delay():
                with printer.for_each(each.due.loops, [each.position, each.test, each.delay]) as texts:
                    printer.line(f"postpone(w, ix, {printer.place(each.due)}, {', '.join(texts)})")
            case Calls():
                _calls(each, printer)
            case Cascade():
                with printer.block("while True:"):
                    write_statements(each.detect, printer)
                    printer.line("release(w, ix)")
                    write_statements(each.act, printer)
                    with printer.block("if settled(w):"):
                        printer.line("break")
        printer.forget()


def write_assignment(store: Assign, printer: Printer) -> None:
    with printer.for_each(store.loops, [store.value]) as (value,):
        target = printer.element(store.array)
        printer.line(f"{target} = smaller({value}, {target})" if store.least else f"{target} = {value}")


def _action(action: Action, printer: Printer) -> None:
    levels = action.acts.array.loops
    printer.line("acting = 0")
    with printer.for_each(levels, [action.position, action.acts]) as (position, acts):
        printer.line(f"acting |= note_action(w, ix, {position}, {'row' if levels else 0}, {acts})")
    with printer.block("if acting:"):
        printer.compute_arrays(each.amount for each in (*action.moves, *action.resets))
        if action.discrete:
            printer.line("w[W.POSITION] = splat(w, -1.0)")
        for move in action.moves:
            with printer.for_each(move, [move.amount]) as (amount,):
                if action.discrete:
                    printer.line(f"whole = whole_amount(w, {amount})")
                for end, coefficient in move.stoichiometry:
                    printer.line(
                        f"{printer.element(end)} += {coefficient!r} * {'whole' if action.discrete else amount}"
                    )
        for reset, rounded in zip_longest(action.resets, action.rounded):
            every_level = Transfer(reset.loops, action.acts, reset.stoichiometry)  # also where the new value is 0
            with printer.for_each(every_level, [action.acts, reset.amount]) as (acts, value):
                target = printer.element(reset.ends[0])
                value = f"whole_amount(w, {value})" if rounded else value
                printer.line(f"{target} = where({acts} != 0.0, {value}, {target})")
        printer.line("pass")


def _calls(calls: Calls, printer: Printer) -> None:
    header = printer.addresses.call_table(calls)
    printer.line(f"call = shift(ix, ix[{header + 1}])  # a row holds its form, and the places of its arguments")
    with printer.block(f"for _ in range(ix[{header}]):"):
        for number, form in enumerate(calls.forms):
            with printer.block(f"{'elif' if number else 'if'} call[0] == {number}:"):
                write_statements(form, printer)
        printer.line(f"call = shift(call, {calls.width})")
