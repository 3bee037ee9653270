"""Bytes become text here, for every file that users write or export."""

# Latin-1 gives every byte a character, so a comment in another code page does not make a file unreadable.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def decode(data: bytes) -> str:
    """The text of `data`, without its byte-order mark.

    It never fails. What is not text comes back as nonsense, usually with zero characters in it.
    """
    from charset_normalizer import from_bytes

    # Our files are mostly numbers, so how much a reading looks like prose says nothing about it.
    # With a sample of one character, the first encoding in which all the bytes are valid is chosen.
    matches = from_bytes(
        data,
        steps=1,
        chunk_size=1,
        threshold=float("inf"),
        cp_isolation=_ENCODINGS,
        preemptive_behaviour=False,
    )
    return str(matches.best())
