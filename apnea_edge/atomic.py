"""Write a file or a folder whole, or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """A private folder beside `target`, so that a rename stays on one file system."""
    folder = target.parent / f".{target.name}.{os.getpid()}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    except OSError as error:
        raise ApneaEdgeError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """Yield a path to write to; it replaces `target` if the block ends without an error."""
    with _draft(target) as folder:
        yield folder / target.name
        (folder / target.name).replace(target)


@contextmanager
def whole_folder(target: Path, marker: str = "bundle.json") -> Iterator[Path]:
    """Yield an empty folder that becomes `target` if the block ends without an error.

    An existing `target` is accepted only if it is empty or holds `marker`, the sign of an earlier
    run. Files there that the new folder does not have are kept.
    """
    target = target.resolve()
    if target.exists() and not (
        target.is_dir() and ((target / marker).exists() or not any(target.iterdir()))
    ):
        raise ApneaEdgeError(f"{target} exists and is not an earlier output; name a new folder")
    with _draft(target) as folder:
        yield folder
        if not target.exists():
            folder.rename(target)
            return
        # The marker goes last, so an interrupted update fails its hash check when it is opened.
        for path in sorted(folder.rglob("*"), key=lambda path: path.name == marker):
            if path.is_file():
                destination = target / path.relative_to(folder)
                destination.parent.mkdir(parents=True, exist_ok=True)
                path.replace(destination)
