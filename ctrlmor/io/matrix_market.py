"""Sets of Matrix Market files, one matrix each: rail.A, rail.B, or rail_A.mtx, rail_B.mtx."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

_MEMBER = re.compile(r"(?P<stem>.*?)(?P<letter>[ABCDEKM])(?P<ending>\.(?:mtx|mm|txt))?", re.IGNORECASE)


def is_matrix_market(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(14).lower() == b"%%matrixmarket"


class _Files(Mapping[str, Any]):
    """Matrices by letter, each read when it is asked for."""

    def __init__(self, paths: dict[str, Path]) -> None:
        self.paths = paths

    def __getitem__(self, letter: str) -> Any:
        from scipy.io import mmread

        path = self.paths[letter]
        try:
            return mmread(path)
        except (ValueError, OverflowError) as failure:
            raise ValueError(f"{path.name} is damaged, truncated or not a Matrix Market file ({failure})") from failure

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)


def read_set(path: Path) -> Mapping[str, Any]:
    """The matrices of the set that `path` belongs to."""
    given = _MEMBER.fullmatch(path.name)
    if given is None:
        raise ValueError(f"{path.name} does not say which matrix it is; name the set like model.A or model_A.mtx")
    paths = {}
    for other in sorted(path.parent.iterdir()):
        member = _MEMBER.fullmatch(other.name)
        if member and member.group("stem", "ending") == given.group("stem", "ending"):
            paths[member["letter"]] = other
    return _Files(paths)
