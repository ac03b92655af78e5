"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` only if the block succeeds."""
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def find_leftovers(folder: Path) -> dict[str, list[Path]]:
    """What killed writers left behind, by the name of the file that each was writing."""
    leftovers: dict[str, list[Path]] = {}
    for partial in folder.glob(f".*.{'?' * 8}.partial"):
        leftovers.setdefault(partial.name[1:].rsplit(".", 2)[0], []).append(partial)
    return leftovers


def check_writable(path: Path) -> None:
    """Raise before the work, rather than after it."""
    folder = path.resolve().parent
    if path.is_dir():
        raise ValueError(f"{path} is a folder, and must be a file")
    if not folder.is_dir():
        raise ValueError(f"{path}: there is no folder {path.parent}")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"{path}: the folder is not writable")
