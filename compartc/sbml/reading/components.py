"""A libsbml model to records. It checks what the translation relies on, and names every feature that it lacks."""

import contextlib
import datetime
import math
from collections import ChainMap, Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import libsbml

from compartc.calendars import DAYS_PER_UNIT
from compartc.language.checked import TimeGrid
from compartc.language.diagnostics import CheckError, Code, Diagnostic, Report
from compartc.language.expressions import Expr, Ref, Span
from compartc.language.parse.tokens import RESERVED
from compartc.sbml.reading.document import SbmlDocument, items
from compartc.sbml.reading.errors import invalid, line_span, unsupported
from compartc.sbml.reading.mathml import MathReader, number
from compartc.sbml.records import SID, IdPool, SbmlEvent, SbmlModel, SbmlQuantity, SbmlReaction
from compartc.wording import quoted

_RESERVED = {*RESERVED, "t"}
_LONGEST_ID = 1000


def read_model(document: SbmlDocument, report: Report) -> SbmlModel:
    return _ModelReader(document, report).read()


def _span(element: Any) -> Span | None:
    return line_span(element.getLine())


def _invalid(message: str, element: Any) -> CheckError:
    return invalid(message, _span(element))


def _id(element: Any) -> str:
    if not SID.fullmatch(given := element.getId()) or len(given) > _LONGEST_ID:
        raise _invalid(f"{quoted(given)} is not a possible id", element)
    return given


def _require_distinct(elements: list[Any]) -> None:
    seen = set()
    for each in elements:
        if (given := each.getId()) in seen:
            raise _invalid(f"the id {quoted(given)} is declared twice", each)
        seen.add(given)


def _references(reaction: Any) -> list[Any]:
    return items(reaction.getListOfReactants()) + items(reaction.getListOfProducts())


def _local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(k) for k in range(law.getNumParameters())]


class _ModelReader:
    def __init__(self, document: SbmlDocument, report: Report) -> None:
        self._document, self._source, self._report = document, document.model, report
        source = document.model
        self._math = MathReader(document)
        self._model = SbmlModel(source.getName() or source.getId(), notes=[document.notes])
        self._reactions = items(source.getListOfReactions())
        lists = (source.getListOfCompartments(), source.getListOfSpecies(), source.getListOfParameters())
        named = [each for listed in lists for each in items(listed)] + self._reactions
        named += [each for reaction in self._reactions for each in _references(reaction) if each.isSetId()]
        self._pool = IdPool([*_RESERVED, *(each.getId() for each in named)])
        local = (each for reaction in self._reactions for each in _local_parameters(reaction))
        self._local_counts = Counter(each.getId() for each in local)
        _require_distinct(items(source.getListOfFunctionDefinitions()))
        _require_distinct(named)
        self._names = {  # ours, for each id
            given: self._pool.fresh(given + "_") if given in _RESERVED else given for given in map(_id, named)
        }

    def read(self) -> SbmlModel:
        source = self._source
        for each in items(source.getListOfCompartments()):
            self._add(each, "compartment", number(each.getSize()) if each.isSetSize() else None)
        for each in items(source.getListOfParameters()):
            self._add(each, "parameter", number(each.getValue()) if each.isSetValue() else None)
        for each in items(source.getListOfSpecies()):
            self._species(each)
        for each in (each for reaction in self._reactions for each in _references(reaction) if each.isSetId()):
            self._add(each, "stoichiometry", number(each.getStoichiometry()) if _has_stoichiometry(each) else None)
        assigned: set[str] = set()
        for each in items(source.getListOfInitialAssignments()):
            with self._recovering():
                self._initial_assignment(each, assigned)
        for read, listed in (
            (self._rule, source.getListOfRules()),
            (self._reaction, source.getListOfReactions()),
            (self._event, source.getListOfEvents()),
        ):
            for each in items(listed):
                with self._recovering():
                    read(each)
        if source.getNumConstraints():
            self._model.notes.append("The file's constraints are not checked.")
        self._time_unit()
        self._annotation(self._document.annotation)
        self._report.raise_errors()
        return self._model

    @contextlib.contextmanager
    def _recovering(self) -> Iterator[None]:
        """Reading goes on after a feature that we lack, so that one message names them all."""
        try:
            yield
        except CheckError as error:
            if (found := error.diagnostic).code != Code.SBML_FEATURE:
                raise
            if all(each.message != found.message for each in self._report.of_severity("error")):
                self._report.add(Code.SBML_FEATURE, found.message, found.span, found.hint)

    def _add(self, element: Any, kind: Any, initial: Expr | None, name: str | None = None) -> SbmlQuantity:
        given = element.getId()
        name, label = name or self._names[given], element.getName()
        if given in _RESERVED:
            label = f"`{given}` in the SBML file" + (f": {label}" if label not in ("", given) else "")
        quantity = SbmlQuantity(name, kind, "" if label == given else label, _span(element), initial)
        self._model.quantities[name] = quantity
        return quantity

    def _find(self, given: str, element: Any, kind: str | None = None) -> SbmlQuantity:
        found = self._model.quantities.get(self._names.get(given, ""))
        if found is None or kind not in (None, found.kind):
            raise _invalid(f"there is no {kind or 'species, parameter or compartment'} {quoted(given)}", element)
        return found

    def _species(self, species: Any) -> None:
        volume = self._find(species.getCompartment(), species, "compartment").id
        home = self._source.getCompartment(species.getCompartment())
        is_point = home.getSpatialDimensionsAsDouble() == 0 and not home.isSetSize()
        quantity = self._add(species, "species", None)
        quantity.volume = None if species.getHasOnlySubstanceUnits() or is_point else volume
        quantity.fixed = species.getBoundaryCondition() or species.getConstant()
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise _invalid(f"{quoted(species.getId())} has both an initial amount and a concentration", species)
        if species.isSetInitialAmount():
            quantity.initial = number(species.getInitialAmount())
        elif species.isSetInitialConcentration():
            quantity.initial, quantity.initial_volume = number(species.getInitialConcentration()), volume
        if factor := species.getConversionFactor() or self._source.getConversionFactor():
            quantity.factor = Ref(self._find(factor, species, "parameter").id)

    def _initial_assignment(self, element: Any, assigned: set[str]) -> None:
        quantity = self._find(element.getSymbol(), element)
        if value := self._math.formula(element, self._names):
            if quantity.id in assigned:
                raise _invalid(f"{quoted(element.getSymbol())} has two initial assignments", element)
            assigned.add(quantity.id)
            quantity.initial, quantity.initial_volume = value, quantity.volume

    def _rule(self, rule: Any) -> None:
        if rule.isAlgebraic():
            hint = "solve it for its unknown, and give that as an assignment rule"
            raise unsupported("an algebraic rule", _span(rule), hint)
        quantity = self._find(rule.getVariable(), rule)
        if value := self._math.formula(rule, self._names):
            if quantity.rule or quantity.rate:
                raise _invalid(f"{quoted(rule.getVariable())} has two rules", rule)
            quantity.rate, quantity.rule = (value, None) if rule.isRate() else (None, value)

    def _reaction(self, reaction: Any) -> None:
        name = self._names[reaction.getId()]
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported("a fast reaction", _span(reaction), 'set fast="false", and give it a high rate')
        own = {}
        _require_distinct(_local_parameters(reaction))
        for each in _local_parameters(reaction):
            given = _id(each)
            is_free = self._local_counts[given] == 1 and given not in self._names and given not in _RESERVED
            own[given] = self._pool.fresh(given if is_free else f"{given}_{name}")
            self._add(each, "parameter", number(each.getValue()) if each.isSetValue() else None, own[given])
        rate = self._math.formula(reaction.getKineticLaw(), ChainMap(own, self._names))
        if rate is None:
            raise unsupported("a reaction without a kinetic law", _span(reaction), "give every reaction its rate")
        sides = (reaction.getListOfReactants(), reaction.getListOfProducts())
        reactants, products = ([self._species_reference(each) for each in items(side)] for side in sides)
        self._model.reactions.append(
            SbmlReaction(name, rate, reactants, products, reaction.getName(), reaction.getReversible())
        )

    def _species_reference(self, reference: Any) -> tuple[str, Expr]:
        species = self._find(reference.getSpecies(), reference, "species")
        if (species.rule or species.rate) and not species.fixed:
            raise _invalid(f"both a rule and a reaction change {quoted(reference.getSpecies())}", reference)
        formula = self._math.formula(reference.getStoichiometryMath(), self._names)
        if reference.isSetId():
            quantity = self._find(reference.getId(), reference)
            quantity.rule = formula or quantity.rule
            return species.id, Ref(quantity.id)
        if not (formula or _has_stoichiometry(reference)):
            hint = 'give it, as in stoichiometry="1": level 3 has no default'
            raise unsupported("a stoichiometry without a value", _span(reference), hint)
        return species.id, formula or number(reference.getStoichiometry() / reference.getDenominator())

    def _event(self, element: Any) -> None:
        trigger, assignments = self._math.formula(element.getTrigger(), self._names), {}
        for each in items(element.getListOfEventAssignments()):
            target = self._find(each.getVariable(), each)
            if value := self._math.formula(each, self._names):
                if target.rule or target.id in assignments:
                    raise _invalid(f"an event assigns {quoted(each.getVariable())}, which already has a value", each)
                assignments[target.id] = value
        if trigger and assignments:
            self._model.events.append(
                SbmlEvent(
                    self._pool.fresh(_id(element) if element.isSetId() else "event"),
                    trigger,
                    assignments,
                    self._math.formula(element.getDelay(), self._names),
                    self._math.formula(element.getPriority(), self._names),
                    element.getTrigger().getInitialValue(),
                    element.getTrigger().getPersistent(),
                    element.getUseValuesFromTriggerTime(),
                    element.getName(),
                    _span(element),
                )
            )

    def _time_unit(self) -> None:
        """Units only label the time: no number is converted."""
        given = self._source.getTimeUnits() if self._source.getLevel() > 2 else "time"
        definition, seconds = self._source.getUnitDefinition(given), 1.0 if given == "second" else 0.0
        if definition is not None and definition.getNumUnits() == 1:
            unit = definition.getUnit(0)
            if unit.getKind() == libsbml.UNIT_KIND_SECOND and abs(unit.getScale()) < 100:
                seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
        for name, days in DAYS_PER_UNIT.items():
            if math.isclose(seconds, 86400 * days, rel_tol=0.02):
                self._model.time = TimeGrid(unit=name)  # type: ignore[arg-type]
                return
        if seconds:
            self._model.notes.append(f"The file's unit of time is {seconds:g} s, which results will call a day.")
        if seconds not in (0, 1):  # tools write the second where nobody chose a unit
            message = f"the file's unit of time is {seconds:g} s, but results and dates will take it for a day"
            self._model.warnings.append(Diagnostic(str(Code.SBML_FEATURE), "warning", message))

    def _annotation(self, given: dict[str, str]) -> None:
        """Another tool may have changed the model since, so ids that have gone are passed over."""
        model = self._model
        try:
            date = datetime.date.fromisoformat(given["from"]) if "from" in given else None
            end, step = float(given.get("to", model.time.end)), float(given.get("step", model.time.step))
            pairs = [each.split("=") for each in given.get("disease_free", "").split()]
            free = {self._names.get(state, ""): self._names.get(value, "") for state, value in pairs}
            if not math.isfinite(end + step):
                raise ValueError
        except ValueError:
            raise _invalid("the annotation that compartc wrote is damaged", self._source) from None
        model.time = replace(model.time, end=end, step=step, date=date)
        model.disease_free = {
            state: value for state, value in free.items() if {state, value} <= model.quantities.keys()
        }
        for keyword in ("variable", "infected", "new_infections"):
            model.lists[keyword] = [self._names[each] for each in given.get(keyword, "").split() if each in self._names]


def _has_stoichiometry(reference: Any) -> bool:
    return reference.getLevel() < 3 or reference.isSetStoichiometry()
