"""Checks on the files that users name, and writing that is all or nothing."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import count
from pathlib import Path
from typing import BinaryIO

from rtsync.errors import InputError

PathLike = str | os.PathLike[str]


def existing(name: PathLike) -> Path:
    path = Path(name).expanduser()
    if not path.exists():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        near = get_close_matches(path.name, beside, n=1, cutoff=0.8)
        raise InputError(f"{path} does not exist: " + (f"did you mean {near[0]}?" if near else "check the path"))
    if path.is_file() and path.stat().st_size == 0 and path.suffix.lower() != ".toml":
        raise InputError(f"{path} is empty: choose another file")
    return path


def writable(name: PathLike, suffixes: Iterable[str], inputs: Iterable[PathLike] = ()) -> Path:
    """Check an output's name before the work is done."""
    path, suffixes = Path(name).expanduser(), list(suffixes)
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is also an input, and would be overwritten: choose another name")
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"cannot write {path}: give a file name that ends in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: make the folder {path.parent} first")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: choose a folder that you may write to")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole, or else is kept beside it."""
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            draft.replace(path)
        except OSError as error:
            spare = next(other for n in count(2) if not (other := path.with_stem(f"{path.stem}-{n}")).exists())
            draft.replace(spare)
            raise InputError(
                f"cannot replace {path} ({error.strerror or error}), which another program may have open: "
                f"the result is kept as {spare.name}"
            ) from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)
