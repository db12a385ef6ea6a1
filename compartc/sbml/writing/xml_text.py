"""Records to the XML of SBML level 3 version 2. libsbml's own writer would round numbers to 15 digits."""

from collections.abc import Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from compartc.calendars import DAYS_PER_UNIT
from compartc.language import expressions as ex
from compartc.language.expressions import Expr, Number, Op, Ref
from compartc.language.operators import LOGIC
from compartc.sbml.formulas import (
    FUNCTIONS,
    ONE,
    SAME_COMPARISONS,
    SAME_FUNCTIONS,
    ZERO,
    is_condition,
    names_used,
    number_text,
    op,
)
from compartc.sbml.records import ANNOTATION, IdPool, SbmlEvent, SbmlModel, SbmlReaction
from compartc.sbml.writing.elements import as_id
from compartc.wording import printable

_MATHML = {ours: theirs for theirs, ours in (SAME_FUNCTIONS | SAME_COMPARISONS).items()}
_MATHML |= {"add": "plus", "neg": "minus", "mul": "times", "div": "divide", "pow": "power", "sqrt": "root"}
_MATHML |= {"log10": "log", **{name: name for name in ("min", "max", *LOGIC)}}
_TIME = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/time"}


def sbml_text(model: SbmlModel) -> str:
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
    root.append(_XmlWriter(model).element())
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _element(tag: str, parent: Element | None = None, **attributes: str | float | None) -> Element:
    element = Element(tag) if parent is None else SubElement(parent, tag)
    for key, value in attributes.items():
        if isinstance(value, bool):
            element.set(key, str(value).lower())
        elif isinstance(value, str):
            element.set(key, printable(value))
        elif value is not None:
            element.set(key, number_text(value))
    return element


def _list(parent: Element, name: str, items: Iterable[Element]) -> None:
    if children := list(items):
        SubElement(parent, f"listOf{name}").extend(children)


class _XmlWriter:
    def __init__(self, model: SbmlModel) -> None:
        self._model, self._pool = model, IdPool(model.ids())
        used = {node.op for expr in model.formulas() for node in ex.walk(expr) if isinstance(node, Op)}
        self._function_ids = {name: self._pool.fresh(name) for name in FUNCTIONS if name in used}

    def element(self) -> Element:
        model = self._model
        unit, volume = model.time.unit.removesuffix("s"), self._pool.fresh("population")
        top = _element("model", id=self._pool.fresh(as_id(model.name)), name=model.name, timeUnits=unit)
        top.attrib |= {"substanceUnits": "item", "extentUnits": "item"}
        self._annotation(top)
        _list(top, "FunctionDefinitions", map(self._function, self._function_ids))
        definition, seconds = _element("unitDefinition", id=unit), 86400 * DAYS_PER_UNIT[model.time.unit]
        _list(definition, "Units", [_element("unit", kind="second", exponent=1, scale=0, multiplier=seconds)])
        _list(top, "UnitDefinitions", [definition])
        _list(top, "Compartments", [_element("compartment", id=volume, size=1, units="dimensionless", constant=True)])
        self._quantities(top, volume)
        _list(top, "Reactions", map(self._reaction, model.reactions))
        _list(top, "Events", map(self._event, model.events))
        return top

    def _quantities(self, top: Element, volume: str) -> None:
        assigned = {name for event in self._model.events for name in event.assignments}
        species, parameters, starts, rules = [], [], [], []
        for each in self._model.quantities.values():
            value = each.initial.value if isinstance(each.initial, Number) else None
            named = {"id": each.id, "name": each.name}
            if each.kind == "species":
                flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
                species.append(_element("species", None, **named, compartment=volume, initialAmount=value, **flags))
            else:
                constant = not (each.rule or each.rate or each.id in assigned)
                parameters.append(_element("parameter", None, **named, value=value, constant=constant))
            if each.initial and value is None:
                starts.append(self._with_math(_element("initialAssignment", symbol=each.id), each.initial))
            if formula := each.rule or each.rate:
                rule = _element("assignmentRule" if each.rule else "rateRule", variable=each.id)
                rules.append(self._with_math(rule, formula))
        _list(top, "Species", species)
        _list(top, "Parameters", parameters)
        _list(top, "InitialAssignments", starts)
        _list(top, "Rules", rules)

    def _annotation(self, top: Element) -> None:
        time = self._model.time
        given = {keyword: " ".join(names) for keyword, names in self._model.lists.items()}
        given["disease_free"] = " ".join(map("=".join, self._model.disease_free.items()))
        given["from"] = time.date.isoformat() if time.date else ""
        settings = _element("compartc:settings", SubElement(top, "annotation"), to=time.end, step=time.step)
        settings.attrib |= {"xmlns:compartc": ANNOTATION, **{key: value for key, value in given.items() if value}}

    def _function(self, operator: str) -> Element:
        definition = _element("functionDefinition", id=self._function_ids[operator], name=FUNCTIONS[operator].name)
        function = Element("lambda")
        for name in "ab":
            SubElement(function, "bvar").append(self._numeric(Ref(name)))
        function.append(self._numeric(FUNCTIONS[operator].body))
        _math(definition).append(function)
        return definition

    def _reaction(self, reaction: SbmlReaction) -> Element:
        element = _element("reaction", id=reaction.id, name=reaction.name, reversible=reaction.reversible)
        for name, side in (("Reactants", reaction.reactants), ("Products", reaction.products)):
            ends = ((species, times.value) for species, times in side if isinstance(times, Number))
            _list(
                element,
                name,
                (_element("speciesReference", species=s, stoichiometry=n, constant=True) for s, n in ends),
            )
        own = {name for name, _ in reaction.reactants + reaction.products}
        used = (name for name in dict.fromkeys(names_used([reaction.rate])) if name not in own)
        modifiers = (name for name in used if self._model.quantities[name].kind == "species")
        _list(element, "Modifiers", (_element("modifierSpeciesReference", species=name) for name in modifiers))
        self._with_math(SubElement(element, "kineticLaw"), reaction.rate)
        return element

    def _event(self, event: SbmlEvent) -> Element:
        element = _element("event", id=event.id, useValuesFromTriggerTime=event.values_from_trigger)
        trigger = _element("trigger", element, initialValue=event.initial_value, persistent=event.persistent)
        _math(trigger).append(self._boolean(event.trigger))
        for tag, formula in (("priority", event.priority), ("delay", event.delay)):
            if formula:
                self._with_math(SubElement(element, tag), formula)
        items = event.assignments.items()
        _list(
            element, "EventAssignments", (self._with_math(_element("eventAssignment", variable=k), v) for k, v in items)
        )
        return element

    def _with_math(self, element: Element, expr: Expr) -> Element:
        _math(element).append(self._numeric(expr))
        return element

    def _boolean(self, expr: Expr) -> Element:
        if expr in (ZERO, ONE):
            return Element("true" if expr == ONE else "false")
        condition = expr if is_condition(expr) else op("ne", expr, 0)
        assert isinstance(condition, Op)
        operands = map(self._boolean if condition.op in LOGIC else self._numeric, condition.args)
        return _node("apply", Element(_MATHML[condition.op]), *operands)

    def _numeric(self, expr: Expr) -> Element:
        match expr:
            case Number():
                digits, _, exponent = number_text(expr.value).partition("e")
                element = _leaf("cn", digits)
                if exponent:
                    element.set("type", "e-notation")
                    SubElement(element, "sep").tail = str(int(exponent))
                return element
            case Ref():
                return _leaf("ci", expr.name)
            case ex.Time():
                return _leaf("csymbol", "t", **_TIME)
            case Op(op="if", args=(condition, chosen, otherwise)):
                piece = _node("piece", self._numeric(chosen), self._boolean(condition))
                return _node("piecewise", piece, _node("otherwise", self._numeric(otherwise)))
            case Op() if is_condition(expr):
                return self._numeric(op("if", expr, 1, 0))
            case Op():
                head = _leaf("ci", self._function_ids[expr.op]) if expr.op in FUNCTIONS else Element(_MATHML[expr.op])
                return _node("apply", head, *map(self._numeric, expr.args))
        assert isinstance(expr, ex.Pi)
        return Element("pi")


def _math(parent: Element) -> Element:
    return SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML")


def _node(tag: str, *children: Element) -> Element:
    element = Element(tag)
    element.extend(children)
    return element


def _leaf(tag: str, text: str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    return element
