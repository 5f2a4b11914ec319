"""Fill the templates, and copy the sources that need no filling."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
WIDTH = 100


def plain(text: object) -> str:
    """A user's text, such that it cannot end a comment or a string in C, Java or CMake."""
    return re.sub(r"[^\w .,:;/()+=%'-]", "_", str(text), flags=re.ASCII)


def initializer(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f".{key} = {initializer(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "{" + ", ".join(map(initializer, value)) + "}"
    return str(value)


def rows(values: Any) -> str:
    """The inside of an array's braces, as indented lines of a fixed number of values."""
    array = np.asarray(values)
    suffix = {"uint64": "u", "float32": "f"}.get(array.dtype.name, "")
    items = [initializer(one) + suffix for one in array.tolist()]
    per_line = (WIDTH - 4) // (max(map(len, items)) + 2)
    lines = (", ".join(items[at : at + per_line]) for at in range(0, len(items), per_line))
    return textwrap.indent(",\n".join(lines), "    ")


def render(template: Path, folder: Path, **values: Any) -> None:
    """Write `NAME.jinja` into `folder` as `NAME`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"plain": plain, "initializer": initializer, "rows": rows}
    text = environment.from_string(template.read_text(encoding="utf-8")).render(values)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / template.stem).write_text(text, encoding="utf-8")


def copy(sources: Iterable[Path], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        shutil.copyfile(source, folder / source.name)
