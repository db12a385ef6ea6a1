"""Named parts, and LaTeX that fits the page."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sympy
from analysis.derivation import r0_of
from analysis.paper_models import CASES

from compartc.language.api import load_model, parse_model
from compartc.reports.r0_formulas import ShownFormulas

STAGED = (Path(__file__).parents[1] / "analysis" / "small" / "staged_treatment.compart").read_text()
TERMS = range(24)
WIDE = f"""
    compartment S = 99, I = 1
    param {", ".join(f"contact_{k} = 0.1, k{k} = 0.2" for k in TERMS)}
    S -> I : ({" + ".join(f"contact_{k}" for k in TERMS)})*(1 + cos(t))*S*I/sqrt({" + ".join(f"k{k}*N" for k in TERMS)})
    I -> S : {"*".join(f"exp(k{k})" for k in TERMS)}*I"""
TEXTS = [STAGED, WIDE, *(CASES[name][0] for name in ("children and adults", "Erlang stages with deaths"))]


@pytest.mark.parametrize("text", TEXTS, ids=["staged", "wide", "two ages", "Erlang"])
def test_the_parts_make_up_the_formula(text):
    r0 = r0_of(parse_model(text))
    shown, point = ShownFormulas(r0), {symbol: 1.1 * value for symbol, value in r0.values.items()}
    parts = {each.symbol: each.formula for each in shown.explain([shown.formula]) if each.formula is not None}
    formula = shown.formula
    while not formula.free_symbols.isdisjoint(parts):
        formula = formula.xreplace(parts)
    assert parts.keys().isdisjoint(r0.values)
    assert float(formula.subs(point)) == pytest.approx(float(r0.formula.subs(point)))


def test_the_report_defines_each_part_once_and_fits():
    r0 = r0_of(parse_model(STAGED))
    report = str(r0)
    assert max(map(len, report.splitlines())) <= 115 and "k1 = mu + r + tau = 1.387" in report
    assert sorted(re.findall(r"(?:where|and) (k\d+) =", report)) == sorted(set(re.findall(r"\bk\d+", report)))
    assert sympy.Symbol("k1") not in r0.formula.free_symbols


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_the_latex_compiles_within_the_margins(tmp_path):
    models = [*map(parse_model, TEXTS), *map(load_model, ("seir_ages", "vector_borne", "seirs", "seirv"))]
    body = "\n".join(r0_of(model).to_latex() for model in models)
    source = rf"\documentclass[11pt]{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "r0.tex").write_text(source)
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "r0.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
