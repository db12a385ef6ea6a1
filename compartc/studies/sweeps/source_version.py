"""Which code this is. Two checkouts can share a version number and still give different numbers."""

import hashlib
from functools import cache
from pathlib import Path

import compartc
from compartc import resources


@cache
def source_digest() -> str:
    """SHA-256 of the package's modules and grammar, the same in a wheel as in a checkout, with any line endings."""
    total = hashlib.sha256()
    for folder, suffix in ((Path(compartc.__file__).parent, ".py"), (resources.folder("grammars"), ".lark")):
        for parts in sorted(path.relative_to(folder).parts for path in folder.rglob(f"*{suffix}")):
            if not any(part.startswith(".") for part in parts):  # an editor's backup
                total.update(repr((parts, folder.joinpath(*parts).read_bytes().splitlines())).encode())
    return total.hexdigest()


def build_name(version: str, digest: str | None) -> str:
    return f"{version} (source {digest[:12]})" if digest else version
