"""The errors that input can cause. Any other exception is a bug in compartc."""


class CompartcError(Exception):
    """The base class of every error in a model, a data file, an argument or a run."""


class ModelError(CompartcError):
    """A model's text, or an expression given with it, is wrong."""


class DataError(CompartcError):
    """A data file cannot be read, or a result cannot be written."""


class ArgumentError(CompartcError, ValueError):
    """An argument of a call is wrong."""


class UnknownNameError(ArgumentError, KeyError):
    """A result was asked for something that it does not hold."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the message in quotes


class SolveError(CompartcError):
    """A run could not be completed, as when the solution blows up or the solver fails to converge."""


class AnalysisError(CompartcError):
    """R0, an equilibrium or another derived quantity does not exist, or cannot be computed."""


class CompartcWarning(UserWarning):
    """A likely mistake in the input, or a reason to distrust a result."""
