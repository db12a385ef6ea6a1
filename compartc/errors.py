"""The faults that a user can cause. Any other exception is a bug of ours."""


class CompartcError(Exception):
    """Base of every fault of a model, a data file, an argument or a solve."""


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
    """A run could not be completed."""


class AnalysisError(CompartcError):
    """R0, an equilibrium or another derived quantity does not exist, or is out of reach."""


class CompartcWarning(UserWarning):
    """Something is probably not what the user meant."""
