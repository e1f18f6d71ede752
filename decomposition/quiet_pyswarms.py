"""The only module that imports pyswarms, and it does so without side effects.

Importing pyswarms, or constructing a topology or handler, replaces the host's logging setup and
opens `report.log`, unless LOG_CFG names another configuration. So everything is constructed once,
here, under a configuration that changes nothing, and copied afterwards. Python's import lock makes
that safe across threads, and each worker process repeats it.
"""

import copy
import os
from pathlib import Path
from typing import Any

from decomposition.base import Floats

__all__ = [
    "Swarm",
    "compute_pbest",
    "compute_position",
    "halfway_to_bounds",
    "reflect",
    "ring_topology",
]

_host_configuration = os.environ.get("LOG_CFG")
os.environ["LOG_CFG"] = str(Path(__file__).with_name("keep_logging.yaml"))
try:
    from pyswarms.backend import Swarm, compute_pbest, compute_position
    from pyswarms.backend.handlers import BoundaryHandler
    from pyswarms.backend.topology import Ring

    _RING = Ring(static=True)
    _BOUNDARY = BoundaryHandler("intermediate")
finally:
    if _host_configuration is None:
        del os.environ["LOG_CFG"]
    else:
        os.environ["LOG_CFG"] = _host_configuration

reflect = _BOUNDARY.reflective  # keeps no state, so it can be shared


def ring_topology() -> Any:
    """A topology whose neighbourhoods are whatever is assigned to its `neighbor_idx`."""
    return copy.copy(_RING)


def halfway_to_bounds(start: Floats) -> Any:
    """A handler that puts an escaping particle halfway between its last position and the bound."""
    handler = copy.copy(_BOUNDARY)
    handler.memory = start  # left unset, the first step would go unbounded
    return handler.intermediate
