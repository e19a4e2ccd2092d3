"""The DCT of square blocks, and the time-domain lapped transform (Tran, Liang and Tu 2003) built on it.

Coefficients are ordered from low frequencies to high, and scaled so that an error of 1 in any of them puts
an energy of 1 into the picture.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float64

from licjax.compilation.compiler import barrier
from licjax.integer import fixed
from licjax.layers.blocks import Blocks, Planes, from_blocks, to_blocks

MATRIX_BITS = 14

Matrix = Float64[np.ndarray, "outputs inputs"]


class Factors(NamedTuple):
    """The matrices for a flattened block. The filters' blocks are centred on the DCT's corners."""

    pre_filter: Matrix
    forward: Matrix
    inverse: Matrix
    post_filter: Matrix


def lapped(x: Planes, size: int) -> Blocks:
    filtered = _across_edges(factors(size).pre_filter, x, size)
    return barrier(multiply(factors(size).forward, to_blocks(filtered, size)))


def inverse_lapped(coefficients: Blocks, size: int) -> Planes:
    """Undoes `lapped`. It also takes fixed point, and then gives the same integers on every machine."""
    filtered = from_blocks(multiply(factors(size).inverse, coefficients), size)
    return _across_edges(factors(size).post_filter, filtered, size)


def multiply(matrix: Matrix, blocks: Blocks) -> Blocks:
    if not fixed.is_fixed(blocks):
        return blocks @ matrix.T.astype(np.float32)
    integers = np.rint(matrix.T * 2**MATRIX_BITS).astype(np.int32)
    whole, fraction = blocks >> fixed.FRACTION_BITS, blocks & (fixed.ONE - 1)
    product = jnp.matmul(whole, integers) + (jnp.matmul(fraction, integers) >> fixed.FRACTION_BITS)
    return fixed.round_shift(product, MATRIX_BITS - fixed.FRACTION_BITS)


def block_dct(size: int) -> Matrix:
    """Returns the matrix of the orthonormal two-dimensional DCT-II."""
    return np.kron(dct_matrix(size), dct_matrix(size))[by_frequency(size)]


@functools.cache
def factors(size: int) -> Factors:
    half = size // 2
    same, flip, zero = np.eye(half), np.eye(half)[::-1], np.zeros((half, half))
    centres = np.arange(half) + 0.5
    dct_4 = np.sqrt(2 / half) * np.cos(np.pi * np.outer(centres, centres) / half)
    odd_part = flip @ dct_matrix(half).T @ np.diag([np.sqrt(2), *[1] * (half - 1)]) @ dct_4 @ flip
    butterfly = np.block([[same, flip], [flip, -same]])
    pre = 0.5 * butterfly @ np.block([[same, zero], [zero, odd_part]]) @ butterfly
    post = np.linalg.inv(pre)

    basis = np.vstack(
        [post[:, half:] @ dct_matrix(size).T[:half], post[:, :half] @ dct_matrix(size).T[half:]]
    )
    norms = np.linalg.norm(basis, axis=0)
    gains = np.outer(norms, norms).ravel()[by_frequency(size), None]
    return Factors(
        np.kron(pre, pre), block_dct(size) * gains, (block_dct(size) / gains).T, np.kron(post, post)
    )


def _across_edges(matrix: Matrix, x: Planes, size: int) -> Planes:
    # The filters leave a mirrored signal as it is, so nothing happens across the image's own edges.
    shift = (size // 2, size // 2)
    return from_blocks(multiply(matrix, to_blocks(x, size, shift)), size, shift)


def dct_matrix(size: int) -> Matrix:
    matrix = np.sqrt(2 / size) * np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    matrix[0] /= np.sqrt(2)
    return matrix


def by_frequency(size: int) -> np.ndarray:
    down, across = np.divmod(np.arange(size * size), size)
    return np.argsort(down + across, kind="stable")
