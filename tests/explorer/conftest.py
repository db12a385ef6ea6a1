import pytest

# One set of equations for most tests, since each other one has to be compiled.
SIR = """\
compartment S = 990, I = 10, R
param beta = 0.5 in [0.1, 1]    # contacts # a day
param period = 7
param gamma = 1 / period
infection: S -> I : beta * S * I / N
I -> R : gamma * I
scenario masks: beta = 0.25
"""


@pytest.fixture(scope="session")
def sir_text():
    return SIR


@pytest.fixture
def sir(tmp_path):
    path = tmp_path / "outbreak.compart"
    path.write_text(SIR)
    return path


@pytest.fixture(scope="session")
def save():
    """As many editors do it: a new file is renamed into place."""

    def save(path, text):
        draft = path.with_name(path.name + "~")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)

    return save


@pytest.fixture(scope="session")
def exact_peak():
    """Of I in SIR, from its conserved quantity."""
    from math import log

    def peak(beta, gamma, S=990, I=10):
        rho = gamma * (S + I) / beta
        return I + S - rho + rho * log(rho / S)

    return peak
