"""What a file may claim to hold, checked before anything is allocated."""

from pathlib import Path

from ctrlmor.runtime.workers import physical_memory

# Deflate cannot shrink anything by more than about 1,032 times.
EXPANSION = 1100
MAX_DIMENSION = 50_000_000


def allowance(path: Path) -> float:
    """The most bytes of arrays that this file can honestly hold, and that fit in memory."""
    return min(EXPANSION * path.stat().st_size + 2**20, physical_memory() / 2)


def check_claim(path: Path, what: str, shape: tuple[int, ...], size: float) -> None:
    """`size` is the least number of bytes that the file must hold for this array."""
    if max(shape, default=0) > MAX_DIMENSION or min(shape, default=0) < 0 or size > allowance(path):
        raise ValueError(
            f"{path.name} is damaged, or too large: it claims that {what} has size {' by '.join(map(str, shape))}. "
            f"The limit is {MAX_DIMENSION:,} along each side, half of the memory, "
            f"and {EXPANSION:,} times the file's size"
        )


def damaged(path: Path, kind: str, failure: object) -> ValueError:
    return ValueError(f"{path.name} is damaged, truncated or not {kind} ({failure})")
