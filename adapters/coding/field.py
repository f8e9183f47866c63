"""Compiled linear algebra over GF(256), with the polynomial x^8 + x^4 + x^3 + x^2 + 1.

A *basis* is a matrix in reduced row echelon form, kept so that row p is the one whose pivot is in column p, or else
zero. Its first columns are coefficients and the rest are payload. Every row is a whole number of `LANES` long.
"""

import numpy as np
from numpy.typing import NDArray

from fadecast.controller.compiler import add_table_lookups, entry, kernel, unsigned

Octets = NDArray[np.uint8]
POLYNOMIAL = 0x11D
LANES = 32


def _products() -> Octets:
    table, shifted, factors = np.zeros((256, 256), np.int64), np.arange(256), np.arange(256)[:, None]
    for bit in range(8):
        table ^= (factors >> bit & 1) * shifted
        shifted = shifted << 1 ^ (shifted >> 7) * POLYNOMIAL
    return table.astype(np.uint8)


_PRODUCT = _products()
_INVERSE = (_PRODUCT == 1).argmax(axis=1).astype(np.uint8)
_NIBBLES = np.ascontiguousarray(np.hstack([_PRODUCT[:, :16], _PRODUCT[:, ::16]]))
"""Row c holds c times each low half of a byte, then c times each high half."""


def zeros(rows: int, columns: int) -> Octets:
    """A matrix with its rows padded to whole lanes."""
    return np.zeros((rows, -(-columns // LANES) * LANES), np.uint8)


@kernel
def _add_multiple(target: Octets, source: Octets, factor: int) -> None:
    if factor:
        nibbles = _NIBBLES[factor]
        for start in range(0, len(target), LANES):
            add_table_lookups(target, source, start, nibbles)


@entry
def combine(rows: Octets, factors: bytes, out: Octets) -> None:
    """out = the sum of factors[k] * rows[k]."""
    for column in range(len(out)):
        out[column] = 0
    for k in range(min(len(factors), len(rows))):
        _add_multiple(out, rows[k], factors[k])


@entry
def insert(basis: Octets, row: Octets) -> bool:
    """One step of Gauss-Jordan elimination: add `row`, which is used up, unless the basis spans it already."""
    return _insert(basis, row)


@kernel
def _insert(basis: Octets, row: Octets) -> bool:
    pivot = -1
    for p in range(len(basis)):
        if basis[p, p]:
            _add_multiple(row, basis[p], row[p])
        elif pivot < 0 and row[p]:
            pivot = p
    if pivot < 0:
        return False
    _add_multiple(basis[pivot], row, _INVERSE[row[pivot]])
    for p in range(pivot):
        _add_multiple(basis[p], basis[pivot], basis[p, pivot])
    return True


@entry
def solved(basis: Octets, first: int) -> int:
    """The first row, from this one on, that is not one of the source's packets as it stands."""
    for p in range(first, len(basis)):
        if not _is_uncoded(basis, p):
            return p
    return len(basis)


@kernel
def _is_uncoded(basis: Octets, p: int) -> bool:
    row, others = basis[p], 0
    for column in range(unsigned(p + 1), unsigned(len(basis))):
        others |= row[column]
    return bool(row[p] and not others)


@entry
def first_outside(basis: Octets, other: Octets, row: Octets, first: int) -> int:
    """The first row of `basis`, from this one on, that `other` does not span, or -1. `row` is scratch space."""
    size = len(basis)
    for p in range(first, size):
        if basis[p, p] and not (_is_uncoded(other, p) and _is_uncoded(basis, p)):
            for column in range(len(row)):
                row[column] = basis[p, column] if column < size else 0
            for q in range(p, size):
                if row[q]:
                    if not other[q, q]:
                        return p
                    _add_multiple(row, other[q], row[q])
    return -1


@entry
def list_rows(basis: Octets, out: Octets) -> int:
    """Write each row's count of coefficients that are not 0, and then their places and values. Returns the length."""
    end = 0
    for p in range(len(basis)):
        if basis[p, p]:
            start, end = end, end + 1
            for column in range(p, len(basis)):
                if basis[p, column]:
                    out[end], out[end + 1] = column, basis[p, column]
                    end += 2
            out[start] = (end - start) // 2
    return end


@entry
def insert_listed(basis: Octets, row: Octets, listing: bytes, most: int) -> int:
    """Insert rows from `list_rows` in a basis with no payload, until `most` have raised the rank.

    Returns how many did. Any bytes are safe to give.
    """
    at = added = 0
    while at < len(listing) and added < most:
        end = at + 1 + 2 * listing[at]
        p = listing[at + 1] if listing[at] == 1 and end <= len(listing) else len(basis)
        if p < len(basis) and not basis[p, p]:  # Most rows are uncoded, and need no arithmetic.
            for above in range(p):
                basis[above, p] = 0
            basis[p, p], added = 1, added + 1
        elif p >= len(basis) or not _is_uncoded(basis, p):
            for column in range(len(row)):
                row[column] = 0
            for pair in range(at + 1, min(end, len(listing) - 1), 2):
                if listing[pair] < len(basis):
                    row[listing[pair]] = listing[pair + 1]
            added += _insert(basis, row)
        at = end
    return added
