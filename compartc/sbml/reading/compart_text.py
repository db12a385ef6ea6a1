"""Records to `.compart` text, laid out for a person to edit."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from compartc.errors import ModelError
from compartc.language.api import parse_model
from compartc.language.expressions import Expr, Op, Ref, Time, rewrite, walk
from compartc.sbml.formulas import (
    ZERO,
    cancelled,
    factors_of,
    is_negated,
    names_used,
    number_text,
    op,
    plain_number,
    source,
)
from compartc.sbml.reading.amounts import Amounts
from compartc.sbml.reading.errors import unsupported
from compartc.sbml.reading.events import Line, when_lines
from compartc.sbml.records import IdPool, SbmlModel, SbmlQuantity, SbmlReaction
from compartc.wording import printable

_WIDTH, _COMMENT_COLUMN, _LONGEST_COMMENT, _NOTE_LINES = 118, 60, 240, 8
_KINDS = {"compartment": "the size of an SBML compartment", "stoichiometry": "a stoichiometry"}
_CONTINUOUS = frozenset({"t"})  # stands for all that changes between events


class Conversion(NamedTuple):
    text: str
    no_markov_chain: str | None  # as in `CheckedModel`


def compart_text(model: SbmlModel) -> Conversion:
    converter = _Converter(model)
    compartments = {name for name in converter.non_negative if converter.model.quantities[name].kind == "species"}
    if not (compartments or model.reactions) and len(converter.non_negative) > 1:
        compartments = _joined_by_flows(_Converter(model).text(converter.non_negative))
    return Conversion(converter.text(compartments), converter.no_markov_chain)


def _joined_by_flows(text: str) -> set[str]:
    """A file without species may give its compartments as parameters with rate rules. The ODEs show which they are."""
    try:
        trial = parse_model(text)
    except ModelError:
        return set()
    transfers = (flow for flow in trial.flows if flow.reactants and flow.products)
    joined = {end.name for flow in transfers for end, _ in flow.stoichiometry}
    return set() if any(ode.no_flows and ode.target.name in joined for ode in trial.odes) else joined


class _Converter:
    def __init__(self, given: SbmlModel) -> None:
        self._pool = IdPool(given.ids())
        self._amounts = Amounts(given, self._pool)
        self.model = model = self._amounts.model
        self._quantities = model.quantities
        self._used = {*names_used([*model.formulas(), *self._amounts.scales.values()]), *self._amounts.assigned}
        self._flows = [line for each in model.reactions for line in self._reaction(each)]
        self._states = {name for name, each in self._quantities.items() if each.is_state}
        self._sources_of: dict[str, frozenset[str]] = {}
        for each in model.in_order():
            own = frozenset({each.id} & self._amounts.assigned).union(_CONTINUOUS if each.is_state else ())
            self._sources_of[each.id] = own | self._sources([each.rule])
        self.no_markov_chain = next(filter(None, map(self._markov_chain_obstacle, model.reactions)), None)
        self._starts: dict[str, str] = {}  # the name for the value at the start, of what varies and a parameter uses
        self._define_starts()
        start, variables = model.start_values(), set(model.lists["variable"])
        self.non_negative = {name for name in self._states - variables if not start.get(name, 0) < 0}

    def text(self, compartments: Collection[str]) -> str:
        """The other states are variables."""
        model, amounts = self.model, self._amounts
        for name in amounts.concentrations:
            if self._sources([Ref(str(self._quantities[name].volume))]) - _CONTINUOUS:
                feature = "a rate rule for a concentration whose volume follows an event through an assignment rule"
                raise unsupported(feature, self._quantities[name].span)
        helpers, events = when_lines(model.events, amounts.scales, amounts.volumes, self._sources, self._pool)
        declared: dict[str, list[Line]] = {key: [] for key in ("compartment", "variable", "param", "let", "output")}
        for each in self._quantities.values():
            if keyword := "compartment" if each.id in compartments else self._keyword(each):
                value = each.rule or each.initial
                declared[keyword].append(
                    (f"{keyword} {each.id}" + (f" = {source(value)}" if value else ""), self._about(each))
                )
        odes = [(f"d{each.id}/dt = {source(each.rate)}", "") for each in self._quantities.values() if each.rate]
        if not (self._flows or odes):
            clock = self._pool.fresh("elapsed")
            odes = [(f"variable {clock} = 0", "the SBML model has no dynamics of its own"), (f"d{clock}/dt = 1", "")]
        states = declared["compartment"] + declared["variable"]
        lets = declared["let"] + declared["output"]
        blocks = [states, declared["param"], lets, self._flows, odes, helpers, events, self._settings()]
        return "\n\n".join(["\n".join(self._header()), *map(_aligned, filter(None, blocks))]) + "\n"

    def _header(self) -> Iterator[str]:
        yield f"# {_one_line(self.model.name, 2 * _WIDTH) or 'A model'}"
        notes = ["Converted from SBML.", *self.model.notes]
        if any(each.volume and each.volume not in self._amounts.literals for each in self._quantities.values()):
            notes[0] += " A species' name is its amount; divided by its compartment's size, it is a concentration."
        if self.no_markov_chain:
            notes.insert(1, f"Stochastic runs of this text would be wrong: {self.no_markov_chain}.")
        for note in notes:
            text = _one_line(note, _WIDTH * _NOTE_LINES * 2)
            yield from (f"# {line}" for line in textwrap.wrap(text, _WIDTH, max_lines=_NOTE_LINES, placeholder=" ..."))

    def _keyword(self, each: SbmlQuantity) -> str | None:
        if each.id in self._amounts.literals:
            return "let"  # formulas hold the number itself, so setting a parameter would have no effect
        if each.id in self._states:
            return "variable"
        value = each.rule or each.initial
        if value is None:
            return "param" if each.id in self._used else None
        if each.rule and each.kind == "species":
            return "output"
        if each.rule and self._sources_of[each.id]:
            return "let" if each.id in self._used else "output"
        is_numbers = not any(names_used([value]))
        if each.id in self._amounts.assigned or (plain_number(value) is not None if is_numbers else not each.rule):
            return "param"
        return "let"

    def _about(self, each: SbmlQuantity) -> str:
        kind = "a boundary or constant species" if each.fixed else _KINDS.get(each.kind)
        literal = "formulas hold the number, not this name" if each.id in self._amounts.literals else None
        return "; ".join(filter(None, [each.name, kind, literal]))

    def _markov_chain_obstacle(self, reaction: SbmlReaction) -> str | None:
        """Why the transitions written for it, though they give its ODEs, do not give its stochastic process."""
        for name, coefficient in reaction.reactants + reaction.products:
            if plain_number(coefficient) is None:
                return (
                    f"the SBML reaction {reaction.id} changes {name} by a stoichiometry or conversion factor that is "
                    "not a plain number. Write it as a whole number"
                )
        if reaction.reversible and self._is_net_rate(reaction):
            return (
                f"the SBML reaction {reaction.id} is reversible, and has only its net rate. Write it as two "
                "irreversible reactions"
            )
        return None

    def _is_net_rate(self, reaction: SbmlReaction) -> bool:
        """As in `k * (A - B / K) / (1 + A)`. The flag alone says little, as many tools set it by default."""
        reactants, products = ({name for name, _ in side} for side in (reaction.reactants, reaction.products))

        def reads(expr: Expr, species: set[str]) -> bool:
            return not species.isdisjoint(names_used([expr]))

        rate = reaction.rate
        while isinstance(rate, Ref) and rate.name in self._quantities and (rule := self._quantities[rate.name].rule):
            rate = rule
        match [each for each in factors_of(rate)[0] if reads(each, reactants | products)]:
            case [Op(op="add", args=terms)]:
                return any(is_negated(term) and not reads(term, reactants - products) for term in terms)
        return False

    def _reaction(self, reaction: SbmlReaction) -> Iterator[Line]:
        """A transition's coefficients are numbers, so a species with any other stoichiometry gets a flow of its own."""
        sides = [defaultdict[str, float](float), defaultdict[str, float](float)]
        separate = []
        for side, ends in enumerate((reaction.reactants, reaction.products)):
            for name, coefficient in ends:
                if (value := plain_number(coefficient)) is None:
                    arrow = f"-> {name}" if side else f"{name} ->"
                    change = op("mul", coefficient, Ref(reaction.id))
                    separate.append((f"{arrow} : {source(change)}", f"by {reaction.id}"))
                elif value:
                    sides[side if value > 0 else 1 - side][name] += abs(value)
        rate, comment = reaction.rate, reaction.name if reaction.name != reaction.id else ""
        if separate or reaction.id in self._used or not any(sides):
            self._quantities[reaction.id] = SbmlQuantity(reaction.id, "parameter", comment, rule=rate)
            self._used.add(reaction.id)
            rate = Ref(reaction.id)
        if any(sides):
            left, right = (" + ".join(_term(name, times) for name, times in side.items()) for side in sides)
            yield f"{reaction.id}: {f'{left} -> {right}'.strip()} : {source(rate)}", comment
        yield from separate

    def _sources(self, exprs: Iterable[Expr | None]) -> frozenset[str]:
        """The assigned names that these follow, and `t` if they also change between events."""
        nodes = [node for expr in exprs if expr for node in walk(expr)]
        found = [self._sources_of.get(node.name, frozenset()) for node in nodes if isinstance(node, Ref)]
        return (_CONTINUOUS if any(isinstance(node, Time) for node in nodes) else frozenset()).union(*found)

    def _define_starts(self) -> None:
        """A parameter's default cannot use a state, so the initial value of such a state becomes a parameter."""
        pending: list[str] = []

        def at_start(node: Expr) -> Expr:
            if not (isinstance(node, Ref) and self._sources_of.get(node.name, frozenset()) >= _CONTINUOUS):
                return ZERO if isinstance(node, Time) else cancelled(node, self._amounts.volumes)
            if node.name not in self._starts:
                self._starts[node.name] = self._pool.fresh(f"{node.name}_0")
                pending.append(node.name)
            return Ref(self._starts[node.name])

        for name, each in list(self._quantities.items()):
            if name in self._states and each.initial is None:
                at_start(Ref(name))
            elif name not in self._states and each.initial and not each.rule:
                each.initial = rewrite(each.initial, at_start)
        while pending:
            each = self._quantities[pending.pop()]
            name, value = self._starts[each.id], each.rule or each.initial
            start = SbmlQuantity(name, "parameter", f"{each.id} at the start")
            if each.rule:
                start.rule = rewrite(each.rule, at_start)
            else:
                start.initial, each.initial = value and rewrite(value, at_start), Ref(name)
            self._quantities[name], self._sources_of[name] = start, frozenset()
            self._used.add(name)

    def _settings(self) -> list[Line]:
        model, time = self.model, self.model.time
        lines = [f"{key} {', '.join(model.lists[key])}" for key in ("infected", "new_infections") if model.lists[key]]
        lines += [f"disease_free {state} = {value}" for state, value in model.disease_free.items()]
        grid = f"time 0 to {number_text(time.end)} step {number_text(time.step)} in {time.unit}"
        lines.append(grid + (f" from {time.date}" if time.date else ""))
        return [(line, "") for line in lines]


def _term(name: str, times: float) -> str:
    return name if times == 1 else f"{number_text(times)} {name}"


def _one_line(text: str, longest: int) -> str:
    """Text from the file, safe in a comment: nothing in it ends a line, or controls a terminal."""
    words = printable(" ".join(text.split())[: longest + 1]).split()
    line = " ".join(words)
    return line if len(line) <= longest else line[: longest - 3] + "..."


def _wrapped(code: str) -> str:
    """A statement goes on after a trailing sign or comma. The `->` stays on its first line."""
    head, colon, formula = code.rpartition(": ")
    first, *parts = re.split(r"(?<= [-+] )|(?<=, )", formula)
    lines = [head + colon + first]
    for part in parts:
        if len(lines[-1]) + len(part) > _WIDTH:
            lines.append("    ")
        lines[-1] += part
    return "\n".join(line.rstrip() for line in lines)


def _aligned(lines: list[Line]) -> str:
    column = max((len(code) for code, comment in lines if comment and len(code) <= _COMMENT_COLUMN), default=0)
    shown = ((_wrapped(code), _one_line(comment, _LONGEST_COMMENT)) for code, comment in lines)
    return "\n".join(f"{code:{column}}  # {comment}" if comment else code for code, comment in shown)
