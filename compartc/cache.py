"""The user's cache of compiled code and of the parser's tables. An entry that cannot be read is rebuilt.

An entry is one file, written under another name and then renamed, and it begins with a checksum of the rest. So
processes can share the folder without locks, and a damaged entry is never loaded.
"""

import contextlib
import hashlib
import os
import re
from pathlib import Path

import platformdirs

MAX_BYTES, MAX_ENTRIES = 2**28, 10_000

_CHECKSUM = hashlib.sha256().digest_size
_OURS = re.compile(r"[0-9a-f]{32}(\.\w+\.draft)?")  # the user may have chosen a folder that holds other files


def folder() -> Path:
    return Path(os.environ.get("COMPARTC_CACHE_DIR") or platformdirs.user_cache_dir("compartc"))


def read(key: str) -> bytes | None:
    try:
        content = (folder() / key).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(folder() / key)  # eviction goes by this time
    return content[_CHECKSUM:] if content[:_CHECKSUM] == _checksum(key, content[_CHECKSUM:]) else None


def write(key: str, content: bytes) -> None:
    draft = folder() / f"{key}.{os.urandom(6).hex()}.draft"
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        try:
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(folder() / key)
        finally:
            draft.unlink(missing_ok=True)
        _evict()


def _evict() -> None:
    """Delete the least recently used entries beyond the limits."""
    entries, size = [], 0
    for name in filter(_OURS.fullmatch, os.listdir(root := folder())):
        with contextlib.suppress(FileNotFoundError):  # another process may have renamed or evicted it
            entries.append(((root / name).stat(), root / name))
    for count, (status, path) in enumerate(sorted(entries, key=lambda entry: -entry[0].st_mtime), 1):
        size += status.st_size
        if size > MAX_BYTES or count > MAX_ENTRIES:
            path.unlink(missing_ok=True)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
