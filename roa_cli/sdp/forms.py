"""The linear map from an identity's Gram matrices to its right side, and its adjoint."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from roa_cli.sdp import dense
from roa_cli.sdp.discretised import Block, Identity, Sampled
from roa_cli.trusted.arithmetic.polynomial import Array

_SMALL = 20_000  # entries of a basis, below which the cost of a call counts


class Forms:
    """The blocks of one identity, each as P' sqrt|g| and the signs of its g."""

    def __init__(self, identity: Identity, space: Array) -> None:
        """`space` is scratch memory for one block."""
        self.bases = [np.asfortranarray(b.basis * np.sqrt(abs(b.g))) for b in identity.blocks]
        self.signs = np.sign([block.g for block in identity.blocks])
        self.mixed = [block.g.min() < 0 for block in identity.blocks]
        self._spares = [space[: b.size].reshape(b.shape, order="F") for b in self.bases]

    def rescale(self, original: "Forms", scalings: Sequence[Array]) -> None:
        """Become the forms with P R in place of the original's P, for these R."""
        for basis, given, scaling in zip(self.bases, original.bases, scalings, strict=True):
            np.matmul(given.T, scaling, out=basis.T)

    def values(self, squares: Sequence[Array]) -> Array:
        """The sum over the blocks of g * diag(P Z P')."""
        each = np.empty_like(self.signs)
        for basis, square, spare, out in zip(self.bases, squares, self._spares, each, strict=True):
            np.vecdot(np.matmul(basis.T, square.T, out=spare.T), basis.T, out)
        return np.einsum("ij,ij->j", each, self.signs)

    def subtract_moments(self, squares: Sequence[Array], weights: Array, keep: float) -> None:
        """Replace each square Z with keep * Z - P' diag(g * weights) P."""
        parts = zip(self.bases, squares, self._spares, self.signs * weights, strict=True)
        for basis, square, spare, signed in parts:
            np.multiply(basis, signed, spare)
            if basis.size < _SMALL:
                blas.dgemm(-1.0, spare, basis, keep, square, 0, 1, 1)
            else:
                dense.add_product(-1.0, spare, basis, keep, square)


def forms_of(sampled: Sampled, shared: bool = True) -> list[Forms]:
    """One for each identity. If their scratch memory is `shared`, it stays in cache."""

    def space(blocks: Sequence[Block]) -> Array:
        return np.empty(max((block.basis.size for block in blocks), default=0))

    common = space(sampled.blocks)
    return [Forms(each, common if shared else space(each.blocks)) for each in sampled.identities]
