"""R0 of a checked model, or of a model's text, without the public `Model`."""

from compartc.analysis.r0.derive import derive_r0
from compartc.language.api import parse_model
from compartc.lowering.values import bind


def r0_of(model, **params):
    model = parse_model(model) if isinstance(model, str) else model
    return derive_r0(model, bind(model, params, allow_missing=True))
