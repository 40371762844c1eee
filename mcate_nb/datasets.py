"""Real trials."""

from .simulation.datasets import load_gbsg2

__all__ = ["load_gbsg2"]
