"""Lets a study that an earlier release began go on with the learners that it began with."""

import warnings
from collections.abc import Mapping
from typing import Any

from sklearn.base import clone

from mcate_nb.estimators.base import Learner
from mcate_nb.estimators.single_visit import DRLearner
from mcate_nb.reproduction.paper_learners import _AuthorsImputedDR, _ImputedDR
from mcate_nb.reproduction.resuming import at_default
from mcate_nb.reproduction.study_folder import StudyFolder

FIRST_DEFAULTS = {"clip": 0.01, "n_repeats": 1}  # the learners' defaults in revision 1, where they may differ now
AUTHORS_DR_SINCE = 3  # the first revision in which `as_published` has the authors' imputed DR
TEXTS_DR = {kind.__name__: kind for kind in (DRLearner, _ImputedDR)}  # what it had before, by the stored class


def with_first_defaults(learner: Any, stored: Mapping[str, Any]) -> Any:
    """`learner`, with the defaults that its `stored` description from revision 1 holds in place of today's."""
    if not isinstance(learner, Learner):
        return learner
    unset = at_default(learner)
    moved = {name: old for name, old in FIRST_DEFAULTS.items() if name in unset and stored.get(name) == old}
    return clone(learner).set_params(**moved)


def learners_as_begun(learners: Mapping[str, Any], begun: StudyFolder) -> dict[str, Any]:
    """`learners`, as the release that started the study in `begun` understood them."""
    kept = {}
    for name, learner in learners.items():
        stored = begun.settings.get("learner_settings", {}).get(name, {})
        if begun.revision == 1:
            learner = with_first_defaults(learner, stored)
        is_replaced = isinstance(learner, _AuthorsImputedDR) and stored.get("class") in TEXTS_DR
        if is_replaced and begun.revision < AUTHORS_DR_SINCE:
            learner = TEXTS_DR[stored["class"]](**learner.get_params(deep=False))
            warnings.warn(
                f"The study in {begun.path} began with imputed DR as the paper's text describes it, and keeps that "
                "learner. The published tables come from the authors' version: use a new folder to run it.",
                stacklevel=4,
            )
        kept[name] = learner
    return kept
