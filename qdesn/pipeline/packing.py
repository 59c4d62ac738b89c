"""Sharing tasks out among jobs. Starting a job costs more than many a task does."""

import math
from collections import defaultdict
from collections.abc import Sequence

from qdesn.pipeline.plan import Order

_START = 2.0  # seconds that a job takes to start; a longer task gets a job of its own
_LONGEST = 60.0  # seconds of short tasks in one job


def pack(orders: Sequence[Order], cores: int) -> list[list[Order]]:
    """Jobs of one rule each, from tasks that come upstream first. No job waits on itself."""
    jobs, groups, depths = [], defaultdict(list), {}  # type: ignore[var-annotated]
    for order in orders:
        before = [depths.get((order.rule, path), 0) for path in order.upstream]
        depths[order.rule, order.path] = depth = 1 + max(before, default=0)
        if order.seconds > _START:
            jobs.append([order])
        else:
            groups[order.rule, depth, order.lane].append(order)
    for (*_, lane), group in groups.items():
        total = sum(order.seconds for order in group)
        # Enough jobs to keep the cores busy, as long as each is worth its start.
        count = min(cores * math.ceil(total / _LONGEST / cores), total // (1.5 * _START))
        count = 1 if lane else max(int(count), 1)
        shares: list[list[Order]] = [[] for _ in range(count)]
        done = 0.0
        for order in group:
            shares[int(count * done / total)].append(order)
            done += order.seconds
        jobs += filter(None, shares)
    return jobs
