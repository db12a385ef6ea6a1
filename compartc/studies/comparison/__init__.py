"""Variants or scenarios side by side."""

from compartc.studies.comparison.api import compare_models
from compartc.studies.comparison.result import Comparison

__all__ = ["Comparison", "compare_models"]
