"""The arithmetic of fingerprints. They are stored, so a change would make all work look stale."""

import hashlib

import numpy as np


def mix(values: np.ndarray) -> np.ndarray:
    """Scatter the bits with the SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def bits(values: np.ndarray) -> np.ndarray:
    """Return the bits of numbers as integers."""
    # Adding zero turns -0.0 into 0.0, which has other bits.
    return (values + 0.0).view(np.uint64)


def text_hash(text: str) -> np.uint64:
    """Return 64 bits that stand for a text."""
    return np.uint64(int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little"))
