"""Ways of mixing final models that saved learners hold, or that programs import. No learner fits them."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from mcate_nb.core import Array, child_seed, run_tasks
from mcate_nb.data.columns import Covariates
from mcate_nb.estimation.cross_fit import CrossFit
from mcate_nb.regression.additive import AdditiveModel
from mcate_nb.regression.any_estimator import FittedModel
from mcate_nb.regression.boosting import AutoModel
from mcate_nb.regression.candidates import Mean
from mcate_nb.regression.super_learner import FittedLibrary, in_row_order, validation_tasks
from mcate_nb.regression.surface import SurfaceFit

SEARCH_CHARGE = 8.0  # the log evidence that a term owes to having been searched for
TEMPERATURE = 12.0  # the lead in log evidence that makes the weights 73 to 27


def plug_in_share(from_constant: SurfaceFit, from_plug_in: SurfaceFit) -> float:
    """Release 0.2's weight for the fit that starts from the plug-in."""
    first, second = (fit.log_evidence - SEARCH_CHARGE * len(fit.surface.terms) for fit in (from_constant, from_plug_in))
    return float(expit((second - first) / TEMPERATURE))


def q_aggregate(predictions: Array, y: Array, w: Array, nu: float = 0.1) -> Array:
    """Mixing weights for the columns of `predictions`. A column with NaN gets none."""
    usable, weights = np.isfinite(predictions).all(axis=0), np.zeros(predictions.shape[1])
    errors = predictions[:, usable] - y[:, None]
    loss = (errors.T * w) @ errors
    loss = (loss - loss.min()) / (np.ptp(loss) or 1)  # the weights sum to 1, so a common offset is immaterial
    own, k = np.diag(loss), len(loss)
    found = minimize(
        lambda a: ((1 - nu) * a @ loss @ a + nu * a @ own, 2 * (1 - nu) * loss @ a + nu * own),
        np.eye(k)[0], jac=True, method="SLSQP", bounds=[(0, 1)] * k, options={"ftol": 1e-14},
        constraints={"type": "eq", "fun": lambda a: a.sum() - 1, "jac": lambda a: np.ones(k)},
    ).x  # fmt: skip
    weights[usable] = np.where(found > 1e-3, found, 0)
    return weights / weights.sum()


CANDIDATES = {
    "constant": Mean(),
    "ridge": AdditiveModel(rounds=0),
    "additive": AutoModel(),
    "trees": AutoModel(rounds=0),
}


class Mixture:
    """A mixture of `CANDIDATES`, fitted to `target` on `rows`. `weights` shows each candidate's share."""

    def __init__(self, split: CrossFit, target: Array, rows: Array, plug_in: bool, n_jobs: int | None) -> None:
        data, seed = split.data, child_seed(split.seed, "final")
        X, y, w = data.modifiers.take(rows), target[rows], (data.w * split.precision)[rows]
        cluster = data.design(rows)[1]
        folds = np.unique(split.fold[rows], return_inverse=True)[1] % 5
        if folds.max() < 2:  # too few cross-fitting folds to validate on
            folds = (np.arange(len(rows)) if cluster is None else np.unique(cluster, return_inverse=True)[1]) % 5
        tasks, tau = validation_tasks(CANDIDATES, X, y, w, cluster, folds, seed), (split.mu1 - split.mu0)[rows]
        plug_in = plug_in and data.all_modify and bool(np.isfinite(tau).all())
        smoothing = [partial(FittedModel, AutoModel(), X, tau, data.w[rows], cluster, seed)] if plug_in else []
        done = run_tasks(smoothing + tasks, n_jobs)
        self.plug_in = done.pop(0) if plug_in else None
        self.library, *by_fold = done
        predictions = np.column_stack([in_row_order(by_fold, folds), tau if plug_in else np.full(len(y), np.nan)])
        self.weights = pd.Series(q_aggregate(predictions, y, w), index=[*CANDIDATES, "plug-in"], name="weight")

    def predict(self, X: Covariates) -> Array:
        """The estimated effects."""
        effect, share = self.library.mix(X, self.weights.to_numpy()[:-1]), self.weights.iloc[-1]
        return effect + share * self.plug_in.predict(X) if self.plug_in and share else effect


class Shrinkage:
    """A mixture for targeted pseudo-outcomes `target`, whose out-of-fold version is `unseen`."""

    def __init__(self, split: CrossFit, target: Array, unseen: Array) -> None:
        data, rows = split.data, split.data.rows()
        X, w, fold = data.modifiers.take(rows), data.w[rows], split.fold[rows] % 5
        candidates = {name: CANDIDATES[name] for name in ("constant", "ridge", "additive")}
        self.library = FittedLibrary(
            candidates, X, target[rows], w, data.design(rows)[1], child_seed(split.seed, "final")
        )
        predictions = np.column_stack(
            [np.full(len(rows), np.average(target[rows], weights=w)), unseen[rows], unseen[rows]]
        )
        for own in (np.flatnonzero(fold == k) for k in np.unique(fold)):
            predictions[own, 1] = FittedModel(CANDIDATES["ridge"], X.take(own), unseen[rows[own]], w[own]).predict(
                X.take(own)
            )
        weights = q_aggregate(predictions, split.scores[rows], w * split.precision[rows])
        self.weights = pd.Series(weights, index=list(candidates), name="weight")

    def predict(self, X: Covariates) -> Array:
        """The estimated effects."""
        return self.library.mix(X, self.weights.to_numpy())
