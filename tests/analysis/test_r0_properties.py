"""R0 and the Jacobian of random models, against finite differences; and large and awkward models."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.sparse import random_array
from scipy.sparse.linalg import eigs

from compartc.analysis.r0.derive import derive_r0
from compartc.analysis.r0.numeric import _stratified_r0, r0_values
from compartc.analysis.r0.rt import rt_values
from compartc.analysis.structure.infection import structure_of
from compartc.language.api import load_model, parse_model
from compartc.language.checked import Table
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind
from compartc.symbolic.odes import jacobian, odes

INCIDENCE = ["{b}*{s}*{i}/N", "{b}*{s}*{i}/100", "{b}*{s}*{i}/(100 + {i})", "{s}*(1 - exp(-{b}*{i}/100))"]


def random_lines(seed):
    """Stages with shortcuts and relapse, in a population with births and a leaky vaccine. Names are in braces."""
    random = np.random.default_rng(seed)
    stages = [f"{{I{k}}}" for k in range(random.integers(1, 5))]

    def rate(high=1.0):
        return f"{random.uniform(0.05, high):.3f}"

    def infection(source, driver):
        form = INCIDENCE[random.integers(len(INCIDENCE))]
        return f"{source} -> {stages[0]} : " + form.format(b=rate(2), s=source, i=driver)

    lines = [
        "compartment {S} = 70",
        "compartment {V} = 20",
        "compartment {R} = 5",
        "-> {S} : 5",
        infection("{S}", stages[-1]),
    ]
    lines += ["-> {V} : 0.5", *(f"compartment {stage} = 1" for stage in stages)]
    lines += [f"{each} -> : 0.05*{each}" for each in ("{S}", "{V}", "{R}", *stages)]
    lines += [f"{a} -> {b} : {rate()}*{a}" for a, b in zip(stages, [*stages[1:], "{R}"], strict=True)]
    optional = [
        f"{{S}} -> {{V}} : {rate(0.2)}*{{S}}",
        f"{{V}} -> {{S}} : {rate()}*{{V}}",
        f"{{R}} -> {{S}} : {rate()}*{{R}}",
    ]
    optional += [infection(source, random.choice(stages)) for source in ("{S}", "{V}", "{R}")]
    optional += [f"{a} -> {b} : {rate()}*{a}" for a in stages for b in stages if a != b]
    return lines + [line for line in optional if random.random() < 0.4]


def named(lines, names="S V R I0 I1 I2 I3"):
    return parse_model(
        "\n".join(lines).format(**dict(zip(["S", "V", "R", "I0", "I1", "I2", "I3"], names.split(), strict=True)))
    )


def field_of(model):
    system = FlowSystem(model, bind(model))
    return lambda y: system.stoichiometry @ system.rates(0.0, y)[:, 0]


def differences(field, y):
    return np.column_stack([(field(y + step) - field(y - step)) / 2e-5 for step in 1e-5 * np.eye(len(y))])


@settings(max_examples=15)
@given(st.integers(0, 10**6))
@example(373)  # with a population on which R0 does not depend
def test_r0_is_the_threshold_of_stability(seed):
    model = named(random_lines(seed))
    r0, field = derive_r0(model, bind(model)), field_of(model)
    assume(abs(r0.value - 1) > 1e-4)
    state = np.array(list(r0.disease_free.values()))
    np.testing.assert_allclose(field(state), 0, atol=1e-10)
    assert (np.linalg.eigvals(differences(field, state)).real.max() > 0) == (r0.value > 1)
    assert float(r0.formula) == pytest.approx(r0.value)


def with_feedback(seed):
    """Relapse, reinfection, clearance, and pools and counters that act on rates. Only S is there without disease."""
    random = np.random.default_rng(seed)

    def rate(high=1.0):
        return f"{random.uniform(0.02, high):.3f}"

    def some(*options):
        return [each for each in options if random.random() < 0.5]

    damping = "".join(some("/(1 + M)", "*exp(-0.1*T)", "/(1 + P**2)"))
    force = f"{rate(2)}*I/100{damping}"
    lines = [f"S -> L : {force}*S", *some(f"S -> I : {rate()}*{force}*S")]
    lines += [f"L -> I : {rate()}*L", f"I -> H : {rate()}*I"]
    lines += [f"H -> S : {rate()}*H", f"-> M : {rate()}*{random.choice(['H', 'I'])}", "M -> : M"]
    lines += ["-> P : M", "P -> : 0.5*P", f"-> T : {rate()}*{random.choice(['H', 'I', 'P'])}"]
    lines += some(f"H -> I : {rate()}*H", f"H -> L : {rate()}*H", f"L -> S : {rate()}*L", f"I -> L : {rate()}*I")
    lines += some(f"H -> I : {force}*H", f"L -> I : {rate()}*{force}*L", f"I -> S : {rate()}*I*(1 + M)")
    lines += some("-> S : 5\nX -> : 0.05*X for X in (S, L, I, H)")
    cases = random.choice([0, 5])
    return f"compartment S = {99 - 2 * cases}, I = 1, L = {cases}, H = {cases}, M = 3, P = 2, T = 9\n" + "\n".join(
        lines
    )


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_r0_is_the_factor_that_brings_the_whole_jacobian_to_its_threshold(seed):
    text = with_feedback(seed)
    model, state = parse_model(text), np.array([100.0, 0, 0, 0, 0, 0, 0])
    (r0,) = r0_values(model, bind(model))
    for factor in (0.99, 1.01):
        field = field_of(parse_model(text.replace("I/100", f"I/100*{factor / r0}")))
        assert (np.linalg.eigvals(differences(field, state)).real.max() > 1e-7) == (factor > 1)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.randoms(use_true_random=False))
def test_names_and_order_do_not_matter(seed, random):
    lines, names = random_lines(seed), ["S", "I", "R", "E", "gamma", "Хворі", "lambda"]
    model = named(lines)
    random.shuffle(lines)
    random.shuffle(names)
    other = named(lines, " ".join(names))
    assert r0_values(other, bind(other)) == pytest.approx(r0_values(model, bind(model)), rel=1e-10)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_jacobian_against_finite_differences(seed):
    kinks = [
        "{R} -> {V} : min({R}, 2*{V}, 9)*abs({S} - 10)/50",
        "{V} -> : sqrt({V})*mod({R}, 3) if {S} > 9 else log10({V})",
    ]
    model = named(random_lines(seed) + kinks)
    y, field = np.random.default_rng(seed).uniform(1, 20, len(model.state_names)), field_of(model)
    point = {sympy.Symbol(name): sympy.Float(value) for name, value in zip(model.state_names, y, strict=True)}
    np.testing.assert_allclose([float(each.xreplace(point)) for each in odes(model).values()], field(y), atol=1e-10)
    np.testing.assert_allclose(np.array(jacobian(model).xreplace(point), float), differences(field, y), atol=1e-6)


def groups(n, more=""):
    return parse_model(f"""
        index g = 1..{n}
        param C[g, g] = 0, size[g] = 1000, beta = 0.3, gamma = 0.2
        compartment S[g] = size[g] - 1, E[g], I[g] = 1, R[g]
        let N[g] = S[g] + E[g] + I[g] + R[g]
        S[g] -> E[g] : beta*S[g]*sum(C[g, j]*I[j]/N[j] for j in g)
        E[g] -> I[g] : 0.3*E[g]
        I[g] -> R[g] : gamma*I[g]
        {more}""")


def table(matrix):
    cells = matrix.tocoo()
    keys = cells.row.astype(np.int64) * matrix.shape[1] + cells.col
    return Table(np.sort(keys), cells.data[np.argsort(keys)])


@pytest.mark.parametrize("density", [0.1, 0.3, 1])
def test_many_runs_of_many_groups(density):
    model, C = groups(12), random_array((12, 12), density=density, rng=3)
    betas = np.concatenate([[0], np.linspace(0.1, 1, 200)])
    found = r0_values(model, bind(model, {"C": table(C), "beta": betas}))
    np.testing.assert_allclose(found, betas / 0.2 * np.abs(np.linalg.eigvals(C.toarray())).max(), rtol=1e-10)


RELAPSE = "R[g] -> I[g] : 0.05*R[g]\nR[g] -> : 0.1*R[g]"
DIRECT = "S[g] -> I[g] : 0.5*beta*S[g]*sum(C[g, j]*I[j]/N[j] for j in g)"
VITAL = "-> S[g] : beta*size[g]\nX[g] -> : 0.5*X[g] for X in (S, E, I, R)"


@pytest.mark.parametrize(
    ("more", "varied", "factor"),
    [
        ("", ["beta", "gamma"], lambda p: p["beta"] / p["gamma"]),
        ("", ["beta", "S"], lambda p: p["beta"] / 0.2),
        (RELAPSE, ["beta", "gamma"], lambda p: 1.5 * p["beta"] / p["gamma"]),
        ("R[3] -> I[3] : 0.1*R[3]\nR[g] -> : 1e15*R[g]", ["beta", "gamma"], lambda p: p["beta"] / p["gamma"]),
        ("I[1] -> E[1] : 0.1*I[1]\nI[4] -> E[4] : 0.3*I[4]", ["beta", "gamma"], lambda p: p["beta"] / p["gamma"]),
        (VITAL, ["beta", "gamma"], lambda p: 0.375 * p["beta"] / (p["gamma"] + 0.5)),
        ("", ["beta", "C[2,2]"], lambda p: p["beta"] / 0.2),
        (RELAPSE, ["beta", "C[2,2]"], lambda p: 1.5 * p["beta"] / 0.2),
        (DIRECT, ["beta", "C[2,2]"], lambda p: 1.5 * p["beta"] / 0.2),
    ],
    ids=[
        "scaled",
        "initial",
        "relapse",
        "unequal blocks",
        "some go back",
        "births",
        "one stratum",
        "+ relapse",
        "+ two ways in",
    ],
)
def test_a_sweep_of_groups_run_by_run(more, varied, factor):
    model, C = groups(6, more), random_array((6, 6), density=1, rng=7)
    drawn = dict(zip(varied, np.random.default_rng(8).uniform(0.1, 1, (2, 70)), strict=True))
    drawn["beta"][:2] = 0.3 if more == VITAL else 0, -0.1
    values, matrices = bind(model, {"C": table(C), **drawn}), np.tile(C.toarray(), (70, 1, 1))
    matrices[:, 1, 1] = drawn.get("C[2,2]", matrices[:, 1, 1])
    found, expected = r0_values(model, values), factor(drawn) * np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    np.testing.assert_allclose(found, np.where(drawn["beta"] < 0, np.nan, expected), rtol=1e-10)
    assert _stratified_r0(structure_of(model), values).shared == ("C[2,2]" not in varied)
    for runs in ([5], [69, 0, 3], slice(2, 19)):
        np.testing.assert_array_equal(r0_values(model, values.select(runs)), found[runs])


def test_rt_with_groups_of_different_prevalence():
    model, C = groups(3), random_array((3, 3), density=1, rng=4)
    y = np.random.default_rng(5).uniform(10, 500, (12, 4))
    shares = y[:3] / y.reshape(4, 3, 4).sum(axis=0)
    expected = [1.5 * np.abs(np.linalg.eigvals(share[:, None] * C.toarray())).max() for share in shares.T]
    np.testing.assert_allclose(rt_values(model, bind(model, {"C": table(C)}), np.arange(4.0), y), expected)


@pytest.mark.parametrize("incidence", ["0.6*S*I/N", "0.001*S*I/(1 + 0.01*I)", "S*(1 - exp(-0.002*I))"])
def test_rt_is_one_at_the_peak(incidence):
    model = parse_model(f"compartment S = 995, I = 5, R\nS -> I : {incidence}\nI -> R : 0.2*I")
    field = field_of(model)
    peak = solve_ivp(lambda t, y: field(y), (0, 60), [995, 5, 0], events=lambda t, y: field(y)[1])
    assert rt_values(model, bind(model), peak.t_events[0], peak.y_events[0].T) == pytest.approx([1], rel=1e-8)


def test_rt_follows_time():
    model = parse_model("compartment S = 995, I = 5\nS -> I : (0.6 if t < 5 else 0.1)*S*I/N\nI -> S : 0.2*I")
    found = rt_values(model, bind(model), np.array([0.0, 9]), np.array([[500.0, 1000], [500, 0]]))
    np.testing.assert_allclose(found, [1.5, 0.5])


def test_four_thousand_places():
    model, C = groups(4000), random_array((4000, 4000), density=10 / 4000, rng=6)
    r0 = derive_r0(model, bind(model, {"C": table(C)}))
    assert r0.value == pytest.approx(1.5 * abs(eigs(C, 1)[0][0]), rel=1e-9)
    assert r0.formula is None and r0.elasticities == pytest.approx({"C": 1, "beta": 1, "gamma": -1})
    assert len(str(r0)) < 5000


def test_a_long_chain_of_places_and_a_total_over_all():
    n = 1500
    chain = groups(n, "S[g] -> E[g] : beta*S[g]*(I[g - 1] + I[g + 1])/1000")
    assert r0_values(chain, bind(chain)) == pytest.approx(3 * np.cos(np.pi / (n + 1)), rel=1e-10)
    mixed = groups(n, "S[g] -> E[g] : beta*S[g]*sum(I)/sum(N)\n-> S[g] : 5\nS[g] -> : 0.01*S[g]")
    assert r0_values(mixed, bind(mixed)) == pytest.approx(1.5, rel=1e-10)


def test_full_mixing_through_intermediates():
    model = load_model("commuting")
    values = bind(model)
    assert r0_values(model, values) == pytest.approx(values.array("beta") / values.array("gamma"))
    spread = "let met[g] = sum(I[j]/N[j]*j for j in g)*g\nlet back[g] = sum(met[j]*(1 + g/j) for j in g)\n"
    model, k = groups(20, spread + "S[g] -> E[g] : 1e-5*S[g]*back[g]"), np.arange(1, 21)
    K = 1e-5 / 0.2 * (1 + k[:, None] / k) @ np.outer(k, k)
    assert r0_values(model, bind(model)) == pytest.approx(np.abs(np.linalg.eigvals(K)).max())


@pytest.mark.parametrize(
    "recovery",
    [
        "let a0 = x + y\n" + "".join(f"let a{k + 1} = (a{k} + x)/(a{k} + y)\n" for k in range(40)) + "I -> S : a40*I",
        "I -> S : I*(x + ((x + y + 1)**60 + (x*y + 2)**60)**-3 + (x + y)**64*(x - y)**1000000)",
        "I -> S : I*(x + 1/(1 + exp(9**9**9*(y - 1))))",
    ],
    ids=["doubling", "powers", "tower"],
)
def test_algebra_that_would_never_end_costs_at_most_the_formula(recovery):
    model = parse_model(f"param x = 0.3, y = 0.4\ncompartment S = 99, I = 1\nS -> I : S*I/N\n{recovery}")
    assert derive_r0(model, bind(model)).value == pytest.approx(-1 / field_of(model)(np.array([0.0, 1]))[1])
