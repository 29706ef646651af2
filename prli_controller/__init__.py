"""Finds and holds a plant's best operating point with a persistently resetting learning integrator.

The names here and `testing.Daemon` are the whole Python interface. The rest is internal.
"""

from prli_controller.config.errors import ConfigError
from prli_controller.controller import Controller
from prli_controller.core.search.paper.optimizers import Optimizer

__all__ = ["ConfigError", "Controller", "Optimizer"]
