"""Seeded damage to the bytes of a file."""

import random

_PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#'+,-.09;<e|\xff"),
    *[b"\xef\xbb\xbf", b"\xc2\xb2", b"\xd9\xa3", b"NA", b"inf", b"1e999", b"9" * 30, b"110+"],
    *[b"Year", b"Age", b"Sex", b"Total", b"lx", b"Cohort", b"1990-1995", b"null", b"[]", b"-1"],
]


def mutated(content, seed):
    """Return `content` with one to three changes, which favour its start."""
    rng, content = random.Random(seed), bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 3])):
        at = int(len(content) * rng.random() ** rng.choice([1, 3]))
        span = slice(at, at + rng.choice([1, 1, 2, 8, 40]))
        changes = [
            (span, b""),
            (span, rng.choice(_PIECES)),
            (slice(at, at), rng.choice(_PIECES)),
            (span, bytes(len(content[span]))),
            (span, rng.randbytes(len(content[span]))),
            (span, content[span] * 2),
            (slice(at, None), b""),
        ]
        where, new = rng.choices(changes, [3, 4, 3, 2, 2, 2, 1])[0]
        content[where] = new
    return bytes(content)
