"""The paper's data-generating processes."""

from .simulation.dgps import draw, simulate

__all__ = ["draw", "simulate"]
