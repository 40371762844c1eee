"""How the default and its rivals are judged on real data.

The peers' predictions are kept in `_runs/real_data/`, so that an interrupted run resumes. Delete it to restart.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from contest import RUNS, peer_bounds
from real_tables import PLANTED, experiment, mock_trial
from scipy import stats
from sklearn.utils import Bunch

from mcate_nb import MDRLearner
from mcate_nb.core import Array

LEARNED_FROM = 1000  # people in an experiment; the others judge
PEERS = ["BCF", "CausalForestDML"]


def numbers(X: pd.DataFrame) -> pd.DataFrame:
    """Categories as indicators, and each gap as the column's mean with an indicator."""
    coded = pd.get_dummies(X, drop_first=True, dtype=float).astype(float)
    gaps = X.loc[:, X.isna().any()].isna().add_suffix(" missing")
    return coded.fillna(coded.mean()).fillna(0).join(gaps.astype(float))


def ancova(trial: Bunch) -> tuple[float, float]:
    """Least squares on the arm and all covariates, in the complete cases: the effect, and half its 95% interval."""
    seen = ~np.isnan(trial.y)
    X = numbers(trial.X).to_numpy()[seen]
    X = (X - X.mean(axis=0)) / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1)
    design = np.column_stack([trial.treatment[seen], np.ones(len(X)), X])
    inverse = np.linalg.pinv(design, rcond=1e-10)
    beta = inverse @ trial.y[seen]
    freedom = len(X) - round(np.trace(inverse @ design))
    noise = np.linalg.norm(trial.y[seen] - design @ beta) / np.sqrt(freedom)
    return beta[0], stats.t.ppf(0.975, freedom) * noise * np.linalg.norm(inverse[0])


def judge_mock_trial(name: str, n: int, seed: int) -> dict[str, Any]:
    """The errors of the default and of ANCOVA in one mock trial, in standard deviations of the outcome."""
    planted = PLANTED[seed % len(PLANTED)]
    trial = mock_trial(name, n, planted, seed)
    model = MDRLearner(random_state=seed).fit(trial.X, trial.y, trial.treatment)
    average = model.ate()
    classical, reach = ancova(trial)
    personal = (model.predict(trial.X) - trial.effect) / trial.sd
    return {
        "table": name,
        "n": n,
        "seed": seed,
        "planted": planted,
        "error": (average.estimate - trial.average) / trial.sd,
        "covered": int(average.lower <= trial.average <= average.upper),
        "person": np.sqrt(np.mean(personal**2)),
        "worst_person": np.abs(personal).max(),
        "ancova_error": (classical - trial.average) / trial.sd,
        "ancova_covered": int(abs(classical - trial.average) <= reach),
        "ancova_person": np.sqrt(np.mean((classical - trial.effect) ** 2)) / trial.sd,
    }


@cache
def scores(name: str) -> Array:
    """Everyone's doubly robust score in an experiment, from linear models and the known share treated."""
    data = experiment(name)
    models = dict.fromkeys(["outcome_model", "missingness_model", "final_model"], "linear")
    judge = MDRLearner(**models, propensity_model=data.treatment.mean(), random_state=0)
    return judge.fit(data.X, data.y, data.treatment).pseudo_outcomes_


def divide(name: str, seed: int) -> tuple[Array, Array]:
    """The rows to learn from, and those that judge."""
    order = np.random.default_rng(seed).permutation(len(experiment(name).y))
    return order[:LEARNED_FROM], order[LEARNED_FROM:]


def peer_effects(peer: str, name: str, seed: int) -> Array:
    """A peer's estimated effects for the people who judge."""
    path = RUNS.with_name("real_data") / f"{peer} {name} {seed}.npy"
    if not path.exists():
        data = experiment(name)
        X = numbers(data.X)
        learn, judge = divide(name, seed)
        seen = Bunch(X=X.iloc[learn], y=data.y[learn], treatment=data.treatment[learn])
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, peer_bounds(peer, seen, X.iloc[judge], seed)[0])
    return np.load(path)


def judge_experiment(name: str, seed: int) -> list[dict[str, Any]]:
    """How much lower each learner's mean squared error is than that of `ate()`, over the outcome's variance."""
    data = experiment(name)
    learn, judge = divide(name, seed)
    X = numbers(data.X)  # as the peers see it, and with categories that the 1,000 may lack
    model = MDRLearner(random_state=seed).fit(X.iloc[learn], data.y[learn], data.treatment[learn])
    effects = {"mDR": model.predict(X.iloc[judge])} | {peer: peer_effects(peer, name, seed) for peer in PEERS}
    score = scores(name)[judge]
    of_constant = np.mean((score - model.ate().estimate) ** 2)
    gains = {learner: of_constant - np.mean((score - effect) ** 2) for learner, effect in effects.items()}
    return [{"experiment": name, "seed": seed, "learner": k, "gain": v / np.nanvar(data.y)} for k, v in gains.items()]
