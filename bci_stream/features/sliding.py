"""Sums over a sliding window that only ever add, at a cost per hop that is the same at every hop.

Subtracting old terms would leave the rounding error of one huge term in the sum for good. Instead the window
is cut into blocks of one hop, aligned with its start, and the blocks into segments of half a window. The
window is then a suffix of an old segment, one whole segment, a prefix of the current segment, and a last,
unfinished block. While a segment fills, the one before it is turned into suffix sums, one block per hop.

At each hop a kernel adds its terms to the two blocks that `block_part` names, then calls `window_sums`.
"""

from typing import NamedTuple

from numpy.typing import DTypeLike

from bci_stream.arrays import FloatArray
from bci_stream.features.layout import Layout
from bci_stream.kernels import inline
from bci_stream.kernels.lanes import lane_zeros, load, store

# Slots before the ring of blocks: the sums of the even and odd segments, and one that stays zero.
_ZERO = 2
_RING = 3


class SlidingSums(NamedTuple):
    """The state of a family that sums terms over the window."""

    blocks: FloatArray
    """(n_groups, n_slots, n_terms, LANES)."""
    sums: FloatArray
    """(n_terms, LANES), for `window_sums` to fill."""
    length: int
    hop: int
    n_channels: int


def sliding_sums(layout: Layout, n_groups: int, n_terms: int, length: int, dtype: DTypeLike) -> SlidingSums:
    """For sums over `length` samples."""
    blocks = lane_zeros((n_groups, _RING + (length - 1) // layout.hop + 1, n_terms), dtype)
    return SlidingSums(blocks, lane_zeros((n_terms,), dtype), length, layout.hop, layout.n_channels)


@inline
def block_part(part: int, step: int, length: int, hop: int) -> tuple[int, int, int, int]:
    """Part 0 of hop number `step` finishes a block, and part 1 starts the next.

    Returns the slot to read the sums so far from, the slot to write, and the part's first and end sample.
    """
    n_blocks = (length - 1) // hop
    cut = hop - (length - n_blocks * hop)
    slot = _RING + (step + part) % (n_blocks + 1)
    return (slot, slot, 0, cut) if part == 0 else (_ZERO, slot, cut, hop)


@inline
def _cold_slots(sliding: SlidingSums, step: int) -> tuple[int, int, int]:
    """The old blocks that a hop reads: the window's first, the next to become a suffix sum, and its follower."""
    n_slots = (sliding.length - 1) // sliding.hop + 1
    filled = step % max(n_slots // 2, 1) + 1
    earlier = step - 2 * filled
    return _RING + (step + 2) % n_slots, _RING + earlier % n_slots, _RING + (earlier + 1) % n_slots


@inline
def next_slots(sliding: SlidingSums, step: int) -> tuple[int, int, int, int, int, int, int]:
    """Every slot that this hop touches. With a long window or many channels they lie in main memory."""
    finished = block_part(0, step, sliding.length, sliding.hop)[1]
    started = block_part(1, step, sliding.length, sliding.hop)[1]
    oldest, earlier, later = _cold_slots(sliding, step)
    return oldest, earlier, finished, started, later, 0, 1


@inline
def window_sums(sliding: SlidingSums, group: int, step: int) -> None:
    """Write the window's sums into `sliding.sums`."""
    state, out, length, hop, _ = sliding
    n_terms = len(out)
    n_blocks = (length - 1) // hop
    n_slots = n_blocks + 1
    unfinished = _RING + (step + 1) % n_slots
    if n_blocks == 0:
        for term in range(n_terms):
            store(out, (term,), load(state, (group, unfinished, term)))
        return

    segment = n_slots // 2
    oldest, earlier, later = _cold_slots(sliding, step)
    filled = step % segment + 1
    if filled < segment:
        for term in range(n_terms):
            suffix_sum = load(state, (group, earlier, term)) + load(state, (group, later, term))
            store(state, (group, earlier, term), suffix_sum)

    current = step // segment % 2
    so_far = current if filled > 1 else _ZERO
    older = n_blocks - filled
    whole = 1 - current if older >= segment else _ZERO
    suffix = oldest if older not in (0, segment) else _ZERO
    newest = _RING + step % n_slots
    for term in range(n_terms):
        prefix = load(state, (group, so_far, term)) + load(state, (group, newest, term))
        store(state, (group, current, term), prefix)
        past = load(state, (group, suffix, term)) + load(state, (group, whole, term))
        store(out, (term,), past + (prefix + load(state, (group, unfinished, term))))
