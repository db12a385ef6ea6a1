"""The files that a command reads and writes."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compartc.cli.messages import tell
from compartc.cli.parsing import wrong
from compartc.errors import DataError

if TYPE_CHECKING:
    from compartc.model import Model

TABLES = (".csv", ".tsv", ".parquet", ".json")
PICTURES = (".png", ".svg", ".pdf")
FOLDER = ""  # as a suffix


def check_outputs(
    models: Iterable[Model], out: str | None, plot: str | None, *inputs: str | None, formats: Collection[str] = TABLES
) -> None:
    """Before any long work."""
    if out is not None or plot is not None:
        read = [*(Path(each) for each in inputs if each), *(path for model in models for path in files_of(model))]
        check_output("--out", out, formats, read)
        check_output("--plot", plot, PICTURES, read)


def check_output(option: str, path: str | None, formats: Collection[str], read: Iterable[Path]) -> None:
    from compartc.tables.files import check_writable

    if path is None:
        return
    suffix = FOLDER if path.endswith(("/", os.sep)) else Path(path).suffix.lower()
    if not path or suffix not in formats:
        raise wrong(option, f"{path!r} must end in one of {', '.join(filter(None, formats))}")
    target = os.path.expanduser(path)
    for each in map(os.path.expanduser, read):
        if os.path.exists(target) and os.path.exists(each) and os.path.samefile(target, each):
            raise DataError(f"{option} {path} would overwrite a file that this command reads. Choose another name.")
    if suffix != FOLDER:
        check_writable(path)


def files_of(model: Model) -> list[Path]:
    from compartc.language.api import bundled_models

    given = model._checked.path or ""
    path = Path(os.path.expanduser(given))
    path = path if path.is_file() else bundled_models().get(given, path)
    return [path, *named_files(model._checked.text, path.parent)]


def named_files(text: str, folder: Path) -> list[Path]:
    """Every quoted text of a model that is the name of a file."""
    quoted = re.findall(r'"([^"\n]+)"', text) + re.findall(r"'([^'\n]+)'", text)
    paths = (folder / each.replace("\\", "/") for each in dict.fromkeys(quoted))
    return [path for path in paths if os.path.isfile(path)]


def save_table(path: str, columns: Any, document: Any = None, metadata: Mapping[str, str] | None = None) -> None:
    """A .json file gets `document` if there is one, which is what --json prints."""
    from compartc.tables.writing import to_json, write_table

    if document is not None and path.lower().endswith(".json"):
        save_text(path, to_json(document, indent=2))
    else:
        write_table(columns, path, metadata)
        tell(f"Wrote {path}")


def save_text(path: str, text: str) -> None:
    from compartc.tables.files import atomic_path

    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")
    tell(f"Wrote {path}")


def save_picture(path: str, result: Any, **options: Any) -> None:
    from compartc.plots.saving import save_plot

    save_plot(result, path, **options)
    tell(f"Wrote {path}")
