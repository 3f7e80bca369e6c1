"""Relabellings by number, so that any chunk of them can be made anywhere.

When all are used, the numbers run through them. Otherwise 0 is the observed one, and the others
come from the random stream.
"""

from typing import Any

from fdrx_backends import Array, Arrays, Outputs, Primitives


def signs(ops: Primitives, key: Array, ids: Array, n: int, exact: bool) -> Array:
    """Whether each relabelling flips each sample, shape (ids, n)."""
    if exact:
        return (ids[:, None] >> ops.arange(0, n, ids)) & 1 == 1
    return (ops.uniform(key, ids, n, ops.xp.float32) < 0.5) & (ids[:, None] > 0)


def shuffled(ops: Primitives, key: Array, ids: Array, blocks: Array, stratified: bool) -> Array:
    """For each sample, the one whose label it takes, from its own block; shape (ids, n)."""
    xp, n = ops.xp, blocks.shape[0]
    # Every backend has float32, and draws the very same ones.
    drawn = xp.where(ids[:, None] > 0, ops.uniform(key, ids, n, xp.float32), 0.0)
    order = ops.stable_order(drawn)
    if not stratified:
        return order
    by_block = xp.argsort(pick(ops, blocks, order), axis=-1, stable=True)
    places = xp.argsort(xp.argsort(blocks, stable=True), stable=True)
    return xp.take(ops.take(order, by_block), places, axis=-1)


def enumerated(ops: Primitives, ids: Array, total: int, design: Arrays) -> Array:
    """`shuffled`, for the distinct relabellings in dictionary order."""
    xp, blocks, examples = ops.xp, design["blocks"], design["class_example"]
    samples, class_blocks = ops.arange(0, blocks.shape[0], ids), xp.take(blocks, examples)

    def total_of(mask: Array, x: Array) -> Array:
        return xp.sum(xp.where(mask, x, 0), axis=-1, keepdims=True, dtype=ids.dtype)

    def place(j: Any, state: Outputs) -> Outputs:
        """Of the `ways` to go on, each class has a share in proportion to what is `left` of it."""
        rank, ways, left, taken = state
        offered = xp.where(class_blocks == total_of(samples == j, blocks), left, 0)
        room = total_of(offered > 0, offered)
        # ways·offered/room, in two parts so that the product cannot overflow.
        shares = ways // room * offered + ways % room * offered // room
        starts = xp.cumulative_sum(shares, axis=-1, dtype=ids.dtype) - shares
        chosen = (starts <= rank) & (rank < starts + shares)
        return (
            rank - total_of(chosen, starts),
            total_of(chosen, shares),
            left - xp.astype(chosen, left.dtype),
            xp.where(samples == j, total_of(chosen, examples), taken),
        )

    zero = ids[:, None] * 0
    start: Outputs = ids[:, None], zero + total, zero + design["class_size"], zero + samples
    return ops.fold(place, start, blocks.shape[0])[3]


def pick(ops: Primitives, values: Array, positions: Array) -> Array:
    """A vector's entries at positions of any shape."""
    xp = ops.xp
    return xp.reshape(xp.take(values, xp.reshape(positions, (-1,))), positions.shape)
