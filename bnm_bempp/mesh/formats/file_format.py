"""What a module in `readers/` states about its format."""

from collections.abc import Callable
from typing import NamedTuple

from .elements import Elements

HEAD_BYTES = 8192  # A signature is sought this far, which leaves room for comments before it.


class FileFormat(NamedTuple):
    """A mesh format. Each module in `readers/` lists its own in `FORMATS`, and is found without a table.

    All those modules are imported together, so a reader imports a heavy library inside its function. It
    raises `Malformed` for a bad file.

    Attributes:
        suffixes: In lower case, with the dot. The first is the one that messages suggest.
        read: From the file's bytes to its `Elements`.
        read_in_child: In place of `read`, for a library that may crash, hang or exhaust memory: from the
            file's path to its `Elements`. It runs in a child process, so it must be fit to be pickled.
        signature: A regular expression that marks the format in the first `HEAD_BYTES` of its text. With it,
            the refusal of a wrongly named file says what the name should be.
        recognises: A test of all the bytes, for files that show no signature.
        shared_suffixes: Suffixes of other formats, taken over for files that show the signature.
        precheck: Refuses the bytes of a file before they are read.
        seconds: The child's time limit for a small file. A large one gets more.
    """

    suffixes: tuple[str, ...]
    read: Callable[[bytes], Elements] | None = None
    read_in_child: Callable[[str], Elements] | None = None
    signature: bytes | None = None
    recognises: Callable[[bytes], bool] | None = None
    shared_suffixes: tuple[str, ...] = ()
    precheck: Callable[[bytes], None] | None = None
    seconds: float = 8.0
