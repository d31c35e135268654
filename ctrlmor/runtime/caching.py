"""`functools.cached_property` without the lock that it has before Python 3.12.

That lock is one for all instances, so threads that work on different systems would wait for each other,
and a fork could leave it held. Without it, two threads may at worst compute the same value twice.
"""

import functools
from typing import TYPE_CHECKING, Any


class _Unlocked(functools.cached_property):
    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


if TYPE_CHECKING:
    cached_property = functools.cached_property
else:
    cached_property = _Unlocked
