"""The contest behind the benchmark and ablation pages: the designs, the peers and the measures.

Each peer's measures are kept in `_runs/contest/`, so that an interrupted run resumes. Delete it to restart.
"""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Bunch

from mcate_nb import MDRLearner
from mcate_nb.core import Array
from mcate_nb.simulation.designs import TRIAL_DESIGNS, simulate_design

RUNS = Path(__file__).parents[1] / "_runs" / "contest"
LEVEL = 0.95
BAYESIAN, FORESTS = ["BCF", "BART"], ["CausalForestDML", "ForestDRLearner"]
CHAIN = {"num_gfr": 10, "num_burnin": 100, "num_mcmc": 300}
Bounds = tuple[Array, Array, Array]  # the estimate, and the ends of its interval


def draw(design: str, seed: int) -> tuple[Bunch, Bunch]:
    """People to learn from, 800 in a trial and otherwise 1,500, and 1,000 new ones to predict for."""
    n = 800 if design in TRIAL_DESIGNS else 1500
    return simulate_design(design, n, random_state=seed), simulate_design(design, 1000, random_state=10_000)


def measures(truth: Array, estimate: Array, lower: Array, upper: Array) -> dict[str, float]:
    """The RMSE, the percentage covered, and the interval score: the width, plus 40 times the distance of a miss."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return {
        "rmse": float(np.sqrt(np.mean((estimate - truth) ** 2))),
        "coverage": float(100 * np.mean(miss == 0)),
        "score": float(np.mean(upper - lower + 2 / (1 - LEVEL) * miss)),
    }


def _complete_cases(data: Bunch, new: pd.DataFrame) -> tuple[Array, Array, Array, Array]:
    X, seen = pd.get_dummies(pd.concat([data.X, new]), dtype=float).to_numpy(float), ~np.isnan(data.y)
    return X[: len(seen)][seen], data.y[seen], 1.0 * data.treatment[seen], X[len(seen) :]


def _bayesian(name: str, data: Bunch, new: pd.DataFrame, seed: int) -> Bounds:
    from stochtree import BARTModel, BCFModel

    X, y, arm, test = _complete_cases(data, new)
    propensity = make_pipeline(StandardScaler(), LogisticRegressionCV(Cs=5, cv=3, scoring="neg_log_loss")).fit(X, arm)
    p, p_test = (propensity.predict_proba(rows)[:, 1] for rows in (X, test))
    settings = CHAIN | {"general_params": {"random_seed": seed, "num_threads": 1}}
    if name == "BCF":
        model = BCFModel()
        model.sample(X_train=X, Z_train=arm, y_train=y, propensity_train=p, **settings)
        draws = model.predict(test, np.ones(len(test)), p_test, terms="cate")
    else:
        model = BARTModel()
        model.sample(X_train=np.column_stack([X, p, arm]), y_train=y, **settings)
        arms = [model.predict(np.column_stack([test, p_test, np.full(len(test), a)]), terms="y_hat") for a in (0, 1)]
        draws = arms[1] - arms[0]
    return draws.mean(axis=1), *np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=1)


def _forest(name: str, data: Bunch, new: pd.DataFrame, seed: int) -> Bounds:
    from econml.dml import CausalForestDML
    from econml.dr import ForestDRLearner

    X, y, arm, test = _complete_cases(data, new)
    model = CausalForestDML(discrete_treatment=True) if name == "CausalForestDML" else ForestDRLearner()
    model.random_state, model.n_jobs = seed, 1
    found = model.fit(y, arm, X=X).effect_inference(test)
    return found.point_estimate, *found.conf_int(1 - LEVEL)


def peer_bounds(name: str, data: Bunch, new: pd.DataFrame, seed: int) -> Bounds:
    """A peer's estimates and intervals for the people in `new`."""
    return (_bayesian if name in BAYESIAN else _forest)(name, data, new, seed)


def _peer(name: str, data: Bunch, new: Bunch, seed: int) -> dict[str, float]:
    start = time.process_time()
    bounds = peer_bounds(name, data, new.X, seed)
    return measures(new.effect, *bounds) | {"seconds": time.process_time() - start}


def peer(name: str, design: str, seed: int) -> dict[str, Any]:
    """A peer's measures on one draw of one design, and its CPU seconds with intervals."""
    path = RUNS / name / f"{design.replace(':', '')} {seed}.json"
    if not path.exists():
        found = _peer(name, *draw(design, seed), seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return {"learner": name, "design": design, "seed": seed} | json.loads(path.read_text())


def ours(design: str, seed: int) -> dict[str, Any]:
    """The same for the default mDR, with whether its simultaneous band held all the new people's effects."""
    data, new = draw(design, seed)
    start = time.process_time()
    model = MDRLearner(random_state=seed, n_jobs=1).fit(data.X, data.y, data.treatment)
    found = measures(new.effect, *model.predict_interval(new.X, LEVEL).to_numpy().T)
    found["seconds"] = time.process_time() - start
    band = model.predict_interval(new.X, LEVEL, simultaneous=True)
    found["band"] = 100.0 * np.all((band["lower"] <= new.effect) & (new.effect <= band["upper"]))
    return {"learner": "mDR", "design": design, "seed": seed} | found


def ratio(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """The ratio of means, from tables with a row per design and a column per seed.

    After `ratio` and its Monte Carlo `error` comes each seed's part in the error of the log ratio.
    """
    value = ours.mean(axis=1) / theirs.mean(axis=1)
    parts = deviations(ours).div(ours.mean(axis=1), axis=0) - deviations(theirs).div(theirs.mean(axis=1), axis=0)
    return pd.DataFrame({"ratio": value, "error": value * (parts**2).sum(axis=1, min_count=1) ** 0.5}).join(parts)


def deviations(table: pd.DataFrame) -> pd.DataFrame:
    """Each seed's part in the Monte Carlo error of each row's mean: their squares sum to its variance."""
    count = table.count(axis=1)
    return table.sub(table.mean(axis=1), axis=0).div((count * (count - 1)) ** 0.5, axis=0)


def error_of_mean(parts: pd.DataFrame) -> float:
    """The Monte Carlo error of a mean over designs. Designs that share a seed share their noise, so it is not small."""
    return float((parts.sum(min_count=1) ** 2).sum(min_count=1) ** 0.5 / len(parts))


def geometric_mean(ratios: pd.DataFrame) -> pd.Series:
    """The geometric mean of some rows of `ratio`, with its Monte Carlo error."""
    mean = np.exp(np.log(ratios["ratio"]).mean())
    return pd.Series({"ratio": mean, "error": mean * error_of_mean(ratios.drop(columns=["ratio", "error"]))})
