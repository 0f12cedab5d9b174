"""Byte strings packed into 64-bit integers, so that NumPy can compare millions of them."""

import numpy as np
from jaxtyping import Int, UInt8, UInt64

WORD = 8
LONGEST = 16 * WORD
_FIRST_BYTES = 255 * np.tri(LONGEST + 1, LONGEST, -1, np.uint8)  # row n keeps the first n
_MIX = np.uint64(0x9E3779B97F4A7C15)
Padded = UInt8[np.ndarray, " byte"]  # some text and then LONGEST bytes more, since words run past a stretch's end
Words = UInt64[np.ndarray, "row word"]


def padded(text: bytes) -> Padded:
    """A copy of some bytes as an array, followed by LONGEST zeros so that whole words can be read at its end."""
    return np.frombuffer(text + bytes(LONGEST), np.uint8)


def as_words(text: Padded, starts: Int[np.ndarray, " row"], sizes: Int[np.ndarray, " row"]) -> Words:
    """Pack substrings of at most LONGEST bytes into rows of 64-bit words, padded with zeros, which text lacks."""
    width = WORD * max(1, -(-int(sizes.max()) // WORD))
    windows: np.ndarray = np.ndarray(len(text) - LONGEST, f"V{width}", text, strides=(1,))
    words = windows[starts].view(np.uint64).reshape(len(starts), -1)
    words &= np.ascontiguousarray(_FIRST_BYTES[: width + 1, :width]).view(np.uint64).take(sizes, axis=0)
    return words


def hashed(words: Words) -> UInt64[np.ndarray, " row"]:
    """A 64-bit hash of each row of words, unaffected by trailing zero words. Collisions are possible but rare."""
    mixed = words[:, -1].copy()
    for word in words.T[-2::-1]:
        mixed *= _MIX
        mixed ^= mixed >> np.uint64(29)
        mixed += word
    return mixed
