"""Mutations that keep most of a file's syntax, and so reach the checks behind it."""

import re

WORDS = [
    *b'{ } [ ] [] {} , : " \\ < > </ /> & <!-- --> (* *) ` `` *^ ^ * + - . e x 0 -1 null true inf'.split(),
    *b"1e999999 1e-999999 -1e-999999 0.99999999999999999999999999999999999 99999999999999999999".split(),
    *(b"\0", b"\n", b" ", b"\xff", b"\xc2\xa0", b"\\ud800", b"\xd9\xa3", b"9" * 5000),
]
TOKEN = re.compile(rb"<[^<>]*>|[-0-9.e]+|\w+|.", re.DOTALL)


def mutated(tokens, rng):
    parts = list(tokens)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(parts))
        match rng.randrange(7):
            case 0:
                parts[at : at + rng.choice([1, 1, 3, 20])] = [b""]
            case 1:
                parts.insert(at, rng.choice(WORDS))
            case 2:
                parts[at] = rng.choice(parts)
            case 3:
                parts[at:at] = parts[at : at + rng.randint(1, 20)]
            case 4:
                parts[at] = bytes(byte ^ 1 << rng.randrange(8) for byte in parts[at])
            case _:
                number = next((i for i in range(at, len(parts)) if parts[i][-1:].isdigit()), at)
                parts[number] = rng.choice(WORDS)
    return b"".join(parts)
