"""Learners built alike, and one way to fit each of them to the same arguments."""

import numpy as np
import pandas as pd

import mcate_nb as mc

NINE = {
    "mDR": (mc.MDRLearner, {}),
    "mEP": (mc.MEPLearner, {}),
    "IPW": (mc.IPWLearner, {}),
    **{
        f"{name}-{missing}": (kind, {"missing": missing})
        for name, kind in {"DR": mc.DRLearner, "EP": mc.EPLearner, "T": mc.TLearner}.items()
        for missing in ("available", "impute")
    },
}
ALL = NINE | {"longitudinal": (mc.LongitudinalMDRLearner, {})}


def make(name="mDR", preset="linear", **settings):
    """A learner with `preset` for each model, and those of the `settings` that it takes."""
    kind, own = ALL[name] if name != "survival" else (mc.SurvivalMDRLearner, {"horizon": 1.0})
    known = kind().get_params()
    settings = {key: preset for key in known if key.endswith("_model")} | {"random_state": 0} | own | settings
    return kind(**{key: value for key, value in settings.items() if key in known})


def effects(data, name="mDR", preset="linear", **changes):
    """A learner's estimates on `data`, with some of X, y, arm and its settings replaced."""
    X, y, arm = (changes.pop(key, data[key]) for key in ("X", "y", "arm"))
    model = make(name, preset, **changes)
    if name == "survival":
        time = np.exp(pd.to_numeric(np.asarray(data.y_full)) / 3)
        return model.fit(X, time, np.isfinite(data.y), arm).predict(X)
    return model.fit(X, y, arm).predict(X)
