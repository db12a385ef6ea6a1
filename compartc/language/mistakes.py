"""Why a statement could not be parsed, and what was probably meant."""

from __future__ import annotations

from collections.abc import Sequence

from compartc.language.diagnostics import Code, Fault
from compartc.language.tokens import Token

MOST_REPORTED = 200
STATEMENTS = dict.fromkeys(
    ["compartment", "param", "let", "output", "index", "time", "at", "measure", "scenario", "infected", "new_infections", "disease_free"]
)


def begins_with_name(tokens: Sequence[Token]) -> bool:
    return len(tokens) > 1 and tokens[1].kind in ("->", ":", "SUBSCRIPTS")


def explain(tokens: Sequence[Token], position: int, *, in_file: bool) -> Fault:
    if position == len(tokens):
        return Fault(Code.UNFINISHED, "the statement ends too soon", tokens[-1].span)
    return Fault(Code.SYNTAX, f"`{tokens[position].text}` is not expected here", tokens[position].span)
