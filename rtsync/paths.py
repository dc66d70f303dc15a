"""Checks on the files that users name, and writing that is all or nothing."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from itertools import count
from pathlib import Path
from typing import BinaryIO

from rtsync.errors import InputError, listing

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


def shipped(name: PathLike, folder: str = "") -> Path:
    """The user's own file, or else the config of that name that comes with rtsync, in ``folder`` of ``configs/``.

    So ``configs/muse.toml`` is found from any directory, and ``muse`` is short for it.
    """
    path, package = Path(name), Path(__file__).parent
    # A wheel has them inside the package, and a clone beside it.
    configs = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    if not path.expanduser().is_file() and (path.parent == Path("configs", folder) or str(name) == path.stem):
        ours = {file.stem: file for file in sorted((configs / folder).glob("*.toml"))}
        if path.stem in ours:
            return ours[path.stem]
        if not path.suffix:
            raise InputError(f"there is no file {name}, and rtsync has no such one: choose from {listing(ours, 24)}")
    return existing(name)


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
def replacing(path: Path, companions: Mapping[str, bytes] | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole, or else is kept beside it.

    ``companions`` are the suffix and content of the files that belong with it. They change when it does or not at
    all, and one without content is removed.
    """
    try:
        with ExitStack() as cleanup:

            def new_draft() -> Path:
                draft = path.with_name(f".{secrets.token_hex(6)}.part")
                cleanup.callback(draft.unlink, missing_ok=True)
                return draft

            def put(target: Path) -> None:
                with ExitStack() as undo:
                    for suffix, content in (companions or {}).items():
                        if (companion := target.with_suffix(suffix)).is_file():
                            undo.callback(companion.replace(new_draft()).replace, companion)
                        if content:
                            (written := new_draft()).write_bytes(content)
                            undo.callback(written.replace(companion).unlink)
                    draft.replace(target)
                    undo.pop_all()

            with (draft := new_draft()).open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            try:
                put(path)
            except OSError as error:
                numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
                spare = next(other for other in numbered if not other.exists())
                put(spare)
                raise InputError(
                    f"cannot replace {path} ({error.strerror or error}), which another program may have open: "
                    f"the result is kept as {spare.name}"
                ) from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
