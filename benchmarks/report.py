"""Printing results as Markdown tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    what: str
    measured: float | None  # None if the peer is not installed
    bound: float
    at_most: bool = False
    unit: str = "×"

    @property
    def verdict(self) -> str:
        if self.measured is None:
            return "not measured"
        return "met" if (self.measured <= self.bound if self.at_most else self.measured >= self.bound) else "MISSED"

    def row(self) -> list[str]:
        measured = "" if self.measured is None else f"{figure(self.measured)}{self.unit}"
        return [self.what, f"{'≤' if self.at_most else '≥'} {self.bound:g}{self.unit}", measured, self.verdict]


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:#.3g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("\n" + "\n".join("| " + " | ".join(line) + " |" for line in lines), flush=True)
