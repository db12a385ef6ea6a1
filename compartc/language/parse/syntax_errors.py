"""Messages and hints for syntax errors, from the tokens around the unexpected one."""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from compartc.language import spelling
from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Span
from compartc.language.parse.derivatives import derivative_at
from compartc.language.parse.tokens import RESERVED, Token

STATEMENTS = {
    "compartment": "compartment S = 995, I = 5, R",
    "variable": "variable W = 0",
    "param": "param beta = 0.5 in [0.1, 1], gamma = 0.1",
    "let": "let force = beta * I / N",
    "output": "output cases = incidence(infection)",
    "index": 'index age = child, adult, "65+"',
    "time": "time 0 to 100 step 1 in days from 2022-01-01",
    "at": "at 30: S -> V : 0.4 * S",
    "when": "when H > 100 after 7: contact = 0.4",
    "measure": "measure beds = peak(H)",
    "scenario": "scenario masks: beta = 0.3",
    "infected": "infected E, I",
    "new_infections": "new_infections infection",
    "disease_free": "disease_free S = 1000",
}
MISSING_ELSE = "an `if` needs its `else`: `a if condition else 0`"
_TRANSITION = "S -> I : beta * S * I / N"
_ODE = "dS/dt = -beta * S * I / N"
_AS_ODE = f"write an equation as in `{_ODE}`, or a flow as in `{_TRANSITION}`"
_STAGES = "write the number of stages itself, as in `E -> I : sigma * E in 3 stages`"
_OTHER_KEYWORDS = {"parameter": "param", "parameters": "param", "const": "param", "state": "compartment", "var": "let"}
_OTHER_SIGNS = {"=<": "<=", "<>": "!=", ":=": "="}
_QUOTES = "\"'“”„‘’‚«»"
_STRAY_HINTS = {
    "%": "write a percentage as a fraction (0.05), and a remainder as `mod(a, b)`",
    ";": "put each statement on a line of its own, and commas between the items of one",
    "\\": "a line goes on by itself inside brackets, or after an operator or a comma",
    "&": "write `and`",
    "|": "write `or`",
    "!": "write `not`",
    "?": "write `a if condition else b`",
    "√": "write `sqrt(x)`",
    "∑": "write `sum(...)`",
    "\0": "this does not look like a text file",
    **dict.fromkeys("{}", "group with round brackets; statements need no block round them"),
    **dict.fromkeys("¹²³⁰⁴⁵⁶⁷⁸⁹⁻", "write a power as `x**2` or `x^2`"),
    **dict.fromkeys("←↔⇄⇌⇒", "write each direction as a transition of its own, with `->`"),
    **dict.fromkeys(_QUOTES, "close the quote on the same line; a name cannot hold one"),
}
_ENDS_VALUE = ("NAME", "NUMBER", "SUBSCRIPTS", ")")
_NOTHING = Token("", "", Span(0, 0, 0, 0))


@dataclass(frozen=True)
class _ErrorSite:
    """A statement's tokens, and the position of the unexpected one. Offsets count from it."""

    tokens: Sequence[Token]
    position: int
    keyword: str | None  # of the statement
    in_file: bool
    compartments: Collection[str]  # as the arrows of the file show them

    @property
    def is_ode(self) -> bool:
        return self.tokens[0].kind == "DERIVATIVE"

    def at(self, offset: int) -> Token:
        position = self.position + offset
        return self.tokens[position] if 0 <= position < len(self.tokens) else _NOTHING

    def kinds(self, first: int, last: int) -> list[str]:
        return [self.at(offset).kind for offset in range(first, last + 1)]

    def seen(self, kind: str) -> int:
        return sum(token.kind == kind for token in self.tokens[: self.position])

    def abuts(self, offset: int) -> bool:
        """Whether no space comes before this token."""
        return self.at(offset - 1).span.end_column == self.at(offset).span.column

    def open_bracket(self) -> Token | None:
        stack = []
        for token in self.tokens[: self.position]:
            if token.kind in ("(", "["):
                stack.append(token)
            elif token.kind in (")", "]"):
                stack.pop()
        return stack[-1] if stack else None

    def lacks_colon(self) -> bool:
        kinds = [token.kind for token in self.tokens]
        return self.in_file and "->" in kinds[: self.position] and ":" not in kinds[kinds.index("->") :]

    def source(self, first: int) -> str:
        """The rest of the statement from this position, if it is one number or name."""
        rest = self.tokens[first:]
        return rest[0].text[:40] if len(rest) == 1 and rest[0].kind in ("NAME", "NUMBER") else "..."

    def example(self) -> str | None:
        usual = _ODE if self.is_ode else _TRANSITION
        return f"write it as in `{STATEMENTS.get(self.keyword or '', usual)}`" if self.in_file else None


def begins_with_name(tokens: Sequence[Token]) -> bool:
    """Whether the first word is a compartment or a label, even if it could be a keyword."""
    marks = (token.kind for token in tokens if token.kind in ("->", ":"))
    second = tokens[1].kind if len(tokens) > 1 else ""
    return second in ("->", ":", "SUBSCRIPTS") or (second == "+" and next(marks, "") == "->")


def arrow_ends(tokens: Sequence[Token]) -> set[str]:
    words = (token for token in tokens if token.kind != "SUBSCRIPTS")
    ends = {(b if a.kind == "->" else a).text for a, b in pairwise(words) if {a.kind, b.kind} == {"->", "NAME"}}
    starts = (k for k in range(len(tokens)) if k == 0 or tokens[k - 1].kind == "NEWLINE")
    return ends | {found[0][1].text for k in starts if (found := derivative_at(tokens, k))}


def explain(tokens: Sequence[Token], position: int, *, in_file: bool, compartments: Collection[str]) -> CheckError:
    """`position` is that of the token which the parser refused, or one past the last."""
    has_keyword = in_file and tokens[0].text in STATEMENTS and not begins_with_name(tokens)
    site = _ErrorSite(tokens, position, tokens[0].text if has_keyword else None, in_file, compartments)
    token = site.at(0)
    if token is _NOTHING:
        return _unfinished(site)
    if token.kind == "STRAY":
        shown = f"`{token.text}`" if token.text.isprintable() else f"U+{ord(token.text):04X}"
        name = "" if token.text.isascii() else f" ({unicodedata.name(token.text, 'unnamed')})"
        hint = _STRAY_HINTS.get(token.text) or ("a name has only letters, digits and `_`" if site.abuts(0) else None)
        return CheckError(Code.CHARACTER, f"the character {shown}{name} cannot be used here", token.span, hint)
    hint = (
        _initial_value_hint(site)
        or _operator_hint(site)
        or _start_hint(site)
        or _statement_hint(site)
        or _expression_hint(site)
    )
    return CheckError(Code.SYNTAX, f"`{token.text[:40]}` is not expected here", token.span, hint or site.example())


def _unfinished(site: _ErrorSite) -> CheckError:
    last = site.at(-1)
    if bracket := site.open_bracket():
        return CheckError(Code.UNFINISHED, f"this `{bracket.text}` is never closed", bracket.span)
    if site.lacks_colon() or (last.kind == ":" and site.seen("->")):
        return CheckError(Code.UNFINISHED, "the transition has no rate", last.span, site.example())
    if site.seen("->") and site.kinds(-2, -1) == ["in", "NUMBER"]:
        return CheckError(Code.UNFINISHED, "the word `stages` is missing", last.span, _STAGES)
    hint = _start_hint(site) or _missing_else(site) or ("remove the comma" if last.kind == "," else site.example())
    return CheckError(Code.UNFINISHED, f"something is missing after `{last.text[:40]}`", last.span, hint)


def _initial_value_hint(site: _ErrorSite) -> str | None:
    """`S(0) = 990`, as a paper has it, and the `initial(S)` and `deriv(S)` of other languages."""
    if not site.in_file or site.seen("->") or site.seen(":") or site.kinds(-1, 0) != ["NAME", "("]:
        return None
    name, inside = site.at(-1).text, site.at(1).text
    if name in ("deriv", "diff", "update", "d", "D") and site.at(1).kind == "NAME" and inside != "t":
        return _AS_ODE
    if name in ("initial", "init") and site.at(1).kind == "NAME":
        return f"give an initial value as in `compartment {inside} = 990`"
    if site.kinds(1, 3) == ["NUMBER", ")", "="] or (inside in ("t0", "t_0") and site.kinds(2, 3) == [")", "="]):
        return f"give an initial value as in `compartment {name} = {site.source(site.position + 4)}`"
    if inside == "t" and site.kinds(2, 3) == [")", "="]:
        return f"a `let` may use `t`, and takes no argument: `let {name} = ...`"
    return None


def _operator_hint(site: _ErrorSite) -> str | None:
    """Operators of other programming languages."""
    pairs = {"".join(site.kinds(first, first + 1)) for first in (-1, 0) if site.abuts(first + 1)}
    if pairs & {"=>", "==>", "-->"}:
        return "an arrow is `->`, and `at least` is `>=`"
    if pairs & {"<-", "<->"} and not site.seen("->"):
        return "give a value with `=`; an arrow `->` goes from left to right, one direction a line"
    if pairs & {"//", "/*"}:
        return "a comment starts with `#`; to divide and round down, write `floor(a / b)`"
    return next((f"write `{ours}`" for theirs, ours in _OTHER_SIGNS.items() if theirs in pairs), None)


def _start_hint(site: _ErrorSite) -> str | None:
    first = site.tokens[0]
    if not site.in_file or site.keyword or site.is_ode or site.seen("->") or site.seen(":"):
        return None
    if site.position == 0:
        if first.kind in RESERVED or first.kind in ("+", "-", "*", "/"):
            return "to go on from the line above, end that line with the operator, or put the whole in brackets"
        return f"a line is a transition or an ODE, or starts with one of {', '.join(STATEMENTS)}"
    if site.kinds(-1, 1) == ["NAME", "/", "NAME"] or any(token.text == "dt" for token in site.tokens[:6]):
        return _AS_ODE
    if site.at(0).kind == "=":
        return _missing_keyword(site)
    if site.kinds(-1, 0) == ["SUBSCRIPTS", ":"] and any(token.kind == "->" for token in site.tokens):
        return "a label takes no subscript"
    if site.at(0).kind == ",":
        return "for one flow from each of several, write `X -> ... for X in (S, I)`; a reaction is `S + V -> I`"
    if first.text in _OTHER_KEYWORDS:
        return f"did you mean `{_OTHER_KEYWORDS[first.text]}`?"
    return spelling.did_you_mean(first.text, STATEMENTS)


def _missing_keyword(site: _ErrorSite) -> str:
    name, value = site.tokens[0].text, site.source(site.position + 1)
    if name in site.compartments:
        return f"an initial value starts with `compartment`: `compartment {name} = {value}`"
    stem = name.removesuffix("0").removesuffix("_")
    if stem != name and name != "R0" and stem in site.compartments:
        return f"give an initial value as in `compartment {stem} = {value}`"
    used = {token.text for token in site.tokens[site.position :] if token.kind == "NAME"}
    keyword = "let" if "t" in used or not used.isdisjoint(site.compartments) else "param"
    return f"start the line with `param`, `compartment` or `let`: `{keyword} {name} = ...`"


def _statement_hint(site: _ErrorSite) -> str | None:
    token, before = site.at(0), site.at(-1)
    if token.kind == "->" and site.seen("->"):
        return "write one transition a line, each with its own rate"
    if site.seen("->") and (site.at(-1).kind == "in" or site.at(-2).kind == "in") and not site.seen("for"):
        return _STAGES
    if "->" in site.kinds(0, 0) + site.kinds(-2, -2) and before.text == "0":
        return "leave a side empty for what is outside the model: `-> S` or `S ->`"
    if site.lacks_colon():
        return f"put a colon before the rate, as in `{_TRANSITION}`"
    if site.keyword == "index" and site.seen("="):
        return 'put commas between levels, and quotes round any that is not a plain name or number: `"0-4", "75+"`'
    if site.keyword == "time":
        return site.example()
    if site.keyword in ("at", "when", "scenario") and not site.seen(":") and token.kind in ("NAME", "->"):
        return f"a colon is missing; {site.example()}"
    if before.text == "from" and site.keyword in ("index", "param", "compartment"):
        return 'put the name of the file in quotes: `from "population.csv"`'
    if token.kind == "(" and before.kind == "in":
        return "a range has square brackets: `in [0.1, 1]`"
    if token.kind == "NUMBER" and before.kind == "in":
        return "a range is `in [0.1, 1]`, and a loop runs over an index: `for j in age`"
    if (
        site.keyword in ("compartment", "variable", "param")
        and site.kinds(-1, 0) == ["NAME", "NAME"]
        and not site.seen("=")
    ):
        return "put commas between the names"
    if site.keyword in ("compartment", "param", "scenario") and site.kinds(-1, 1) == ["NUMBER", "NAME", "="]:
        return "put a comma between the items"
    return None


def _expression_hint(site: _ErrorSite) -> str | None:
    token, before = site.at(0), site.at(-1)
    for comma in (-1, 0):
        if site.kinds(comma - 1, comma + 1) == ["NUMBER", ",", "NUMBER"] and site.abuts(comma + 1):
            return "write a decimal point, and no comma between thousands: `0.5`, `1000000` or `1_000_000`"
    if site.kinds(-1, 0) == ["NUMBER", "NUMBER"]:
        return "write a number with no space and at most one point, as in `1000000` or `1_000_000`"
    if token.kind in RESERVED and (before.kind not in _ENDS_VALUE or before.text == site.keyword):
        return f"`{token.text}` is a reserved word, and cannot be a name; a choice is written `a if condition else b`"
    if token.kind in (")", "]"):
        bracket = site.open_bracket()
        if bracket is None:
            return "it closes nothing"
        if bracket.kind + token.kind not in ("()", "[]"):
            return f"the bracket that is open here is `{bracket.text}`"
    if token.kind == "[" and before.kind == "NAME":
        return "subscripts are levels or loop variables, with commas between them and `]` after them"
    if token.kind == "[" and before.kind == "SUBSCRIPTS":
        return "put all subscripts in one pair of brackets: `C[age, j]`"
    if site.keyword == "index" or (site.keyword and not (site.seen("=") or site.seen(":"))):
        return None
    if before.kind in _ENDS_VALUE and token.kind in ("NAME", "NUMBER", "("):
        return f"to multiply, write `*` before `{token.text}`"
    if token.kind == "=" and (site.seen("if") or not site.in_file):
        return "to compare, write `==`"
    return _missing_else(site)


def _missing_else(site: _ErrorSite) -> str | None:
    lacking = site.seen("if") > site.seen("else") and not site.seen("for")
    return MISSING_ELSE if lacking else None
