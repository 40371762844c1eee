"""Simulated studies whose true effect is known."""

from .simulation.designs import DESIGNS, HARD_DESIGNS, TRIAL_DESIGNS, simulate_design, simulate_survival, simulate_visits

__all__ = ["DESIGNS", "HARD_DESIGNS", "TRIAL_DESIGNS", "simulate_design", "simulate_survival", "simulate_visits"]
