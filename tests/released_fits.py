"""Run by test_released.py under the released package: fit each learner, and pickle it with what it answered."""

import importlib
import inspect
import pickle
import pkgutil
import sys
import warnings
from contextlib import suppress

import numpy as np

import mcate_nb as mc

STUDY = {"dgps": [1], "sizes": [150], "n_test": 50, "progress": False}


def fitted_learners():
    """Each learner's name, the learner, and the arguments of its `fit`."""
    trial = mc.designs.simulate_design("mixed columns", 300, random_state=0)
    visits = mc.designs.simulate_visits(300, random_state=0)
    times = mc.designs.simulate_survival(300, random_state=0)
    plain = (trial.X, trial.y, trial.treatment)
    learners = {
        "mDR": (mc.MDRLearner(n_repeats=2), plain),
        "mDR, forest": (mc.MDRLearner(final_model=mc.HonestForest(30), outcome_model="linear"), plain),
        "mEP": (mc.MEPLearner(), plain),
        "mEP, one modifier": (mc.MEPLearner(modifiers=["age"]), plain),
        "DR": (mc.DRLearner(missing="impute"), plain),
        "EP": (mc.EPLearner(), plain),
        "T": (mc.TLearner(), plain),
        "IPW": (mc.IPWLearner(), plain),
        "longitudinal": (mc.LongitudinalMDRLearner(), (visits.X, visits.y, visits.treatment, visits.visits)),
        "survival": (mc.SurvivalMDRLearner(1.0), (times.X, times.duration, times.event, times.treatment)),
    }
    for name, (learner, data) in learners.items():
        yield name, learner.set_params(random_state=0).fit(*data), data
    if hasattr(mc, "MultiArmLearner"):
        data = (trial.X, trial.y, trial.treatment * (1 + np.arange(300) % 2))
        yield "several arms", mc.MultiArmLearner(mc.MDRLearner(random_state=0)).fit(*data), data


def answers(model, data):
    """What each released method gives, or None where it refuses."""
    X = data[0]
    calls = {
        "predict": lambda: model.predict(X),
        "ate": lambda: model.ate(),
        "group_effects": lambda: model.group_effects(X.iloc[:, 0] > X.iloc[:, 0].median()),
        "best_linear_projection": lambda: model.best_linear_projection(),
        "effect_curve": lambda: model.effect_curve(0),
        "predict_interval": lambda: model.predict_interval(X[:5], n_bootstrap=20),
        "test_heterogeneity": lambda: model.test_heterogeneity(),
        "diagnostics": lambda: model.diagnostics(),
        "sensitivity": lambda: model.sensitivity(),
        "summary": lambda: model.summary(),
        "score": lambda: model.score(*data),
    }
    found = {}
    for name, call in calls.items():
        try:
            found[name] = call() if hasattr(model, name) else None
        except ValueError:
            found[name] = None
    return found


def predictors(model):
    """The objects without training data that a model gives, where its release has them."""
    with suppress(AttributeError, ValueError):
        yield "predictor", model.predictor()
        yield "rule", model.policy("higher")


def signatures(module, names):
    """For each function, class and public method among `names`: each argument's kind, and whether it is optional."""
    targets = {name: getattr(module, name) for name in names}
    for name, kind in list(targets.items()):
        if inspect.isclass(kind):
            members = inspect.getmembers(kind, inspect.isfunction)
            targets |= {f"{name}.{own}": one for own, one in members if own[0] != "_"}
    found = {}
    for name, target in targets.items():
        if callable(target) and getattr(target, "__module__", "").startswith("mcate_nb"):
            with suppress(ValueError):  # a warning class has no signature
                arguments = inspect.signature(target).parameters.values()
                named = [one for one in arguments if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
                called = target.__init__ if inspect.isclass(target) else target
                was = {new: old for old, new in getattr(called, "old_keywords", {}).items()}
                found[name] = {was.get(one.name, one.name): (one.kind, one.default is not one.empty) for one in named}
    return found


def store(folder):
    """Write the release's names, models and study folders."""
    found = (module.name for module in pkgutil.walk_packages(mc.__path__, "mcate_nb.") if "._" not in module.name)
    modules = {name: importlib.import_module(name) for name in ("mcate_nb", *found)}
    names = {name: list(module.__all__) for name, module in modules.items() if hasattr(module, "__all__")}
    stored = {"version": mc.__version__, "names": names, "models": {}, "predictors": {}}
    stored["signatures"] = {name: signatures(modules[name], own) for name, own in names.items()}
    for name, model, data in fitted_learners():
        stored["models"][name] = (pickle.dumps(model), data, answers(model, data))
        for kind, one in predictors(model):
            stored["predictors"][f"{name}, {kind}"] = (pickle.dumps(one), data[0], one.predict(data[0]))
    for preset in ("linear", "auto"):
        mc.study.run_study(f"{folder}/{preset}", preset=preset, replicates=1, **STUDY)
    loaded = (module for name, module in list(sys.modules.items()) if name.startswith("mcate_nb"))
    stored["files"] = [module.__file__ for module in loaded if getattr(module, "__file__", None)]
    with open(f"{folder}/released.pickle", "wb") as file:
        pickle.dump(stored, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # An editable install would answer the release's imports of designs and study with today's modules.
    sys.meta_path[:] = [finder for finder in sys.meta_path if "__editable__" not in str(finder)]
    store(sys.argv[1])
