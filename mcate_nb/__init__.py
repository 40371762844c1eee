"""Who benefits from a treatment when some outcomes are missing."""

__version__ = "0.1.0"

from . import datasets, designs, dgps, plots, study
from .comparison import compare_learners
from .core import CandidateWarning, DataWarning, PositivityWarning
from .forest import HonestForest
from .learners import DRLearner, EPLearner, IPWLearner, MDRLearner, MEPLearner, TLearner
from .longitudinal import LongitudinalMDRLearner
from .super_learner import SuperLearner
from .survival import SurvivalMDRLearner
from .visits import from_long

__all__ = [
    "MDRLearner",
    "MEPLearner",
    "DRLearner",
    "EPLearner",
    "TLearner",
    "IPWLearner",
    "SurvivalMDRLearner",
    "LongitudinalMDRLearner",
    "SuperLearner",
    "HonestForest",
    "compare_learners",
    "from_long",
    "CandidateWarning",
    "DataWarning",
    "PositivityWarning",
    "datasets",
    "designs",
    "dgps",
    "plots",
    "study",
]
