"""Reed–Solomon codes with roots α¹, α², … on arrays of field elements, lowest degree first."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Elements = NDArray[np.uint8]


class ReedSolomon:
    """Encodes, and screens many words at once. It holds its own tables, so threads can share it."""

    def __init__(self, polynomial: int, parity: int) -> None:
        size = 1 << (polynomial.bit_length() - 1)
        powers = [1]
        while len(powers) < size - 1:
            doubled = powers[-1] << 1
            powers.append(doubled ^ polynomial if doubled & size else doubled)
        self.powers = np.array(powers, np.uint8)  # of α
        self._order = size - 1
        self._parity = parity
        log = np.zeros(size, np.int64)
        log[self.powers] = np.arange(self._order)
        self._product = self._power(log[:, None] + log)
        self._product[0] = self._product[:, 0] = 0
        self._inverse = self._power(-log)
        generator = np.ones(1, np.uint8)
        for root in self.powers[1 : parity + 1]:
            generator = np.pad(generator, (1, 0)) ^ np.pad(self._product[root, generator], (0, 1))
        self._feedback = self._product[:, generator[:-1]]
        self._times = [row.tobytes().ljust(256, b"\0") for row in self._product]
        places, terms = np.arange(self._order), np.arange(parity + 1)
        self._syndrome_rows = [row.tobytes() for row in self._power(np.outer(places, terms[1:]))]
        self._root_rows = [row.tobytes() for row in self._power(-np.outer(terms, places))]

    def parity(self, message: Elements) -> Elements:
        """message(x)·x^parity mod g(x); parity, then message, is a codeword."""
        register = np.zeros(self._parity + len(message), np.uint8)
        register[self._parity :] = message
        for low in reversed(range(len(message))):
            register[low : low + self._parity] ^= self._feedback[register[low + self._parity]]
        return register[: self._parity]

    def correctable(self, words: Elements, erased: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which rows are within 2·errors + erasures ≤ parity of a codeword.

        Berlekamp–Massey finds each row's errata locator, which must have all its roots in the row.
        """
        (count, length), parity, product = words.shape, self._parity, self._product
        places = np.arange(length)
        syndromes = self._evaluate(words, self._power(np.outer(places, np.arange(1, parity + 1))))
        erasures = erased.sum(axis=1)
        locator = np.zeros((count, parity + 1), np.uint8)
        locator[:, 0] = 1
        for place in np.flatnonzero(erased.any(axis=0)):
            rows = erased[:, place]
            locator[rows, 1:] ^= product[self.powers[place]][locator[rows, :-1]]

        earlier, degree = locator.copy(), erasures.copy()
        for step in range(int(erasures.min(initial=parity)), parity):
            active = erasures <= step
            terms = product[locator[:, : step + 1], syndromes[:, step::-1]]
            miss = np.bitwise_xor.reduce(terms, axis=1) * active
            earlier[active, 1:] = earlier[active, :-1]
            earlier[active, 0] = 0
            change = product[miss[:, None], earlier]
            grow = (miss != 0) & (2 * degree <= step + erasures)
            earlier[grow] = product[self._inverse[miss[grow], None], locator[grow]]
            degree[grow] = step + 1 + erasures[grow] - degree[grow]
            locator ^= change

        values = self._evaluate(locator, self._power(-np.outer(np.arange(parity + 1), places)))
        return np.asarray(((values == 0).sum(axis=1) == degree) & (2 * degree - erasures <= parity))

    def is_correctable(self, word: list[int], erasures: list[int]) -> bool:
        """`correctable` for one word, where numpy's cost per call would be most of the time.

        One integer holds the locator and, above it, its product with the syndromes, a byte a term.
        """
        parity, count = self._parity, len(erasures)
        above = parity + 2
        size = above + parity
        mask = (1 << 8 * size) - 1

        def times(factor: int, terms: int) -> int:
            scaled = (terms & mask).to_bytes(size, "little").translate(self._times[factor])
            return int.from_bytes(scaled, "little")

        if count > parity:
            return False
        state = 1 | self._combine(word, self._syndrome_rows) << 8 * above
        for place in erasures:
            state ^= times(self.powers[place], state << 8)
        earlier, degree = state, count
        for step in range(count, parity):
            miss = state >> 8 * (above + step) & 255
            earlier <<= 8
            change = times(miss, earlier)
            if miss and 2 * degree <= step + count:
                earlier, degree = times(self._inverse[miss], state), step + 1 + count - degree
            state ^= change
        values = self._combine(state.to_bytes(size, "little")[: degree + 1], self._root_rows)
        roots = values.to_bytes(self._order, "little")[: len(word)].count(0)
        return roots == degree and 2 * degree - count <= parity

    def _combine(self, factors: Iterable[int], rows: list[bytes]) -> int:
        total = 0
        for factor, row in zip(factors, rows, strict=False):
            total ^= int.from_bytes(row.translate(self._times[factor]), "little")
        return total

    def _power(self, exponent: NDArray[np.int64]) -> Elements:
        return self.powers[exponent % self._order]

    def _evaluate(self, rows: Elements, matrix: Elements) -> Elements:
        """The matrix product in the field."""
        table = self._product[:, matrix]
        return np.asarray(np.bitwise_xor.reduce(table[rows, np.arange(len(matrix))], axis=1))
