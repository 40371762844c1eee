"""Simulation studies that can be stopped and resumed."""

from .reproduction.study import DEFAULTS, PUBLISHED, Bands, StudyResult, load_study, run_study, study_options

__all__ = ["DEFAULTS", "PUBLISHED", "Bands", "StudyResult", "load_study", "run_study", "study_options"]
