"""Where the grammar and the bundled models are."""

from pathlib import Path


def folder(name: str) -> Path:
    """The folder `grammars` or `models`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
