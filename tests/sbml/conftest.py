import pytest

import compartc

libsbml = pytest.importorskip("libsbml")


def fill(element, attributes):
    """Calls libsbml's setter for each attribute. Text under `math` is a formula."""
    for name, value in attributes.items():
        value = libsbml.parseL3Formula(value) if name == "math" else value
        assert getattr(element, f"set{name[0].upper()}{name[1:]}")(value) == 0, name
    return element


class Builder:
    """Writes small SBML files. There is a compartment `c` of size 1."""

    def __init__(self, path, level=3, version=2):
        self.path, self.document = path, libsbml.SBMLDocument(level, version)
        self.model = fill(self.document.createModel(), {"id": "m"})
        self.compartment("c", 1)

    def add(self, kind, parent=None, /, **attributes):
        return fill(getattr(parent or self.model, f"create{kind}")(), attributes)

    def compartment(self, id, size, constant=True):
        return self.add("Compartment", id=id, size=size, constant=constant)

    def species(self, id, amount=None, **more):
        usual = {"compartment": "c", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        return self.add("Species", id=id, **usual | ({} if amount is None else {"initialAmount": amount}) | more)

    def parameters(self, **values):
        for id, value in values.items():
            self.add("Parameter", id=id, constant=False, **{} if value is None else {"value": value})

    def rules(self, kind="Assignment", **formulas):
        for variable, math in formulas.items():
            self.add(f"{kind}Rule", variable=variable, math=math)

    def annotated_function(self, id, math, kind, definition):
        annotation = f'<{kind} xmlns="http://sbml.org/annotations/{kind}" definition="{definition}"/>'
        self.add("FunctionDefinition", id=id, math=math, annotation=annotation)

    def reaction(self, id, reactants, products, math, **local):
        reaction = self.add("Reaction", id=id, reversible=False)
        reaction.setFast(False)
        for kind, side in (("Reactant", reactants), ("Product", products)):
            for species, times in side.items():
                self.add(kind, reaction, species=species, stoichiometry=times).setConstant(False)
        law = self.add("KineticLaw", reaction, math=math)
        for name, value in local.items():
            self.add("LocalParameter" if self.model.getLevel() > 2 else "Parameter", law, id=name, value=value)
        return reaction

    def event(self, trigger, values, delay=None, priority=None, *, initial=True, persistent=True, early=True):
        event = self.add("Event", useValuesFromTriggerTime=early)
        self.add("Trigger", event, math=trigger, initialValue=initial, persistent=persistent)
        for kind, math in (("Delay", delay), ("Priority", priority)):
            if math is not None:
                self.add(kind, event, math=math)
        for variable, math in values.items():
            self.add("EventAssignment", event, variable=variable, math=math)

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def load(self, text=None):
        self.path.write_text(self.text if text is None else text, encoding="utf-8")
        return compartc.load(self.path)


@pytest.fixture
def sbml(tmp_path):
    return Builder(tmp_path / "m.xml")


@pytest.fixture
def sbml_of_level(tmp_path):
    return lambda level, version: Builder(tmp_path / "m.xml", level, version)


@pytest.fixture
def decay(sbml_of_level):
    """Level 3 version 1, which still has fast reactions."""
    built = sbml_of_level(3, 1)
    built.species("X", 8, name="Süß")
    built.parameters(k=0.5)
    built.reaction("loss", {"X": 1}, {}, "k * X")
    return built


@pytest.fixture(scope="session")
def roadrunner():
    """Gives libroadrunner's values of some ids at some times. A species' id means its amount."""
    module = pytest.importorskip("roadrunner")

    def run(text, times, names):
        runner = module.RoadRunner(text)
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
        runner.integrator.maximum_num_steps = 1_000_000
        return dict(zip(names, runner.simulate(times=list(times), selections=list(names)).T.copy(), strict=True))

    return run
