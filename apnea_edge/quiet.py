"""Keep the chatter of native libraries out of the user's terminal."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def no_native_messages(*descriptors: int) -> Iterator[None]:
    """Discard what is written to these file descriptors; the libraries have no switch for it."""
    with Path(os.devnull).open("wb") as sink:
        kept = {descriptor: os.dup(descriptor) for descriptor in descriptors}
        for descriptor in descriptors:
            os.dup2(sink.fileno(), descriptor)
        try:
            yield
        finally:
            for descriptor, copy in kept.items():
                os.dup2(copy, descriptor)
                os.close(copy)
