"""Wording helpers for the messages of every stage: quoting, lists, plurals and spelling suggestions."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

from compartc.errors import CompartcWarning

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """In this block `warn` appends to the list instead. Unlike `catch_warnings`, it affects no other thread."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(*messages: str, stacklevel: int = 2) -> None:
    """`stacklevel` is as the caller would give it to `warnings.warn`."""
    if (collected := _collected.get()) is not None:
        return collected.extend(messages)
    for message in messages:
        warnings.warn(message, CompartcWarning, stacklevel=stacklevel + 1)


def quoted(value: object) -> str:
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def printable(text: str, substitute: str = " ") -> str:
    """One line, without the control characters that a user's file may hold."""
    return "".join(each if each.isprintable() else substitute for each in text)


def listed(items: Sequence[str], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def enumerated(items: Sequence[str], most: int = 8) -> str:
    """As `listed`, for a sentence: "a, b and c"."""
    return f"{', '.join(items[:-1])} and {items[-1]}" if 1 < len(items) <= most else listed(items, most)


def quoted_list(items: Iterable[object], most: int = 8) -> str:
    return listed([quoted(item) for item in items], most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name most similar to `name`, if any reaches `cutoff`. Bounded in time, however many or long."""
    candidates = {item[:100]: item for item in islice(known, 20_000)}
    close = difflib.get_close_matches(name[:100], candidates, n=1, cutoff=cutoff)
    return candidates[close[0]] if close else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint to append to a message, or nothing."""
    by_lower = {item.lower(): item for item in known}
    close = closest(name.lower(), by_lower, cutoff=0.7)
    return "" if close is None else f" (did you mean {quoted(by_lower[close])}?)"
