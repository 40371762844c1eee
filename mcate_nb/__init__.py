"""Who benefits from a treatment when some outcomes are missing: the mDR-learner and mEP-learner

Modules:

- `mcate_nb._released.imports`: Answers the imports of released names that have since moved, and the pickles that use them."""

__version__ = "0.3.0"

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._released.imports import MOVES, ReleasedModules

if TYPE_CHECKING:
    from . import datasets as datasets
    from . import designs as designs
    from . import dgps as dgps
    from . import plots as plots
    from . import study as study
    from .core import CandidateWarning as CandidateWarning
    from .core import DataWarning as DataWarning
    from .core import PositivityWarning as PositivityWarning
    from .follow_up.visits.inputs import from_long as from_long
    from .estimators.comparison import compare_learners as compare_learners
    from .estimators.longitudinal import LongitudinalMDRLearner as LongitudinalMDRLearner
    from .estimators.multi_arm import MultiArmLearner as MultiArmLearner
    from .estimators.single_visit import DRLearner as DRLearner
    from .estimators.single_visit import IPWLearner as IPWLearner
    from .estimators.single_visit import MDRLearner as MDRLearner
    from .estimators.single_visit import TLearner as TLearner
    from .estimators.survival import SurvivalMDRLearner as SurvivalMDRLearner
    from .estimators.targeted import EPLearner as EPLearner
    from .estimators.targeted import MEPLearner as MEPLearner
    from .files.trial import read_trial as read_trial
    from .regression.forest import HonestForest as HonestForest
    from .regression.super_learner import SuperLearner as SuperLearner

sys.meta_path.insert(0, ReleasedModules())

# Names are imported on first use, so that the command can catch a Ctrl-C while scikit-learn loads.
_HOMES = {
    "MDRLearner": "estimators.single_visit",
    "MEPLearner": "estimators.targeted",
    "DRLearner": "estimators.single_visit",
    "EPLearner": "estimators.targeted",
    "TLearner": "estimators.single_visit",
    "IPWLearner": "estimators.single_visit",
    "SurvivalMDRLearner": "estimators.survival",
    "LongitudinalMDRLearner": "estimators.longitudinal",
    "MultiArmLearner": "estimators.multi_arm",
    "SuperLearner": "regression.super_learner",
    "HonestForest": "regression.forest",
    "compare_learners": "estimators.comparison",
    "from_long": "follow_up.visits.inputs",
    "read_trial": "files.trial",
    "CandidateWarning": "core",
    "DataWarning": "core",
    "PositivityWarning": "core",
}
__all__ = [*_HOMES, "datasets", "designs", "dgps", "plots", "study"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in MOVES or name in ("core", *__all__):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
