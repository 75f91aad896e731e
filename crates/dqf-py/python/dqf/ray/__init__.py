"""An index split over Ray actors, for a collection or traffic past one machine. Needs the `ray` extra."""

from dqf.ray._cluster import ShardUnavailableError
from dqf.ray._sharded import ShardedIndex

__all__ = ["ShardUnavailableError", "ShardedIndex"]
