"""Users' functions take turns: within a process, only one thread at a time is inside any of them.

Nothing shows whether a function is thread-safe, and one that is not gives wrong numbers without raising. One lock
serves all of them, because two functions may share a state, such as a property library's.
"""

import threading
from contextlib import AbstractContextManager, nullcontext

from mcuq.registry.entries import Model
from mcuq.registry.lookup import is_shipped


class _Turn:
    """A lock that its holder may take again, and that knows its holder."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.holders: list[int] = []  # the id of the one thread that has the lock, once for each time that it took it

    def __enter__(self) -> None:
        self._lock.acquire()
        self.holders.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        self.holders.pop()
        self._lock.release()


_TURN = _Turn()
_AT_ANY_TIME = nullcontext()


def turn_of(model: Model) -> AbstractContextManager[None]:
    """The context in which to call a model and copy its results. The shipped models keep no state, and never wait."""
    return _AT_ANY_TIME if is_shipped(model) else _TURN


def inside_a_model() -> bool:
    """Whether this thread is in a user's function. Other threads could then call none until that has returned."""
    return threading.get_ident() in _TURN.holders
