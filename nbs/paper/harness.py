"""Compute the result files that the chapters on the paper show, into `results/` beside this file.

Finished replicates are kept in the folder of runs, so an interrupted run goes on where it stopped.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from budgets import NINE, QUICK, STORED, Budget, Study, Trial
from joblib import Memory, Parallel, delayed

from mcate_nb import DRLearner, EPLearner, HonestForest, SuperLearner, TLearner
from mcate_nb.core import Array
from mcate_nb.datasets import load_gbsg2
from mcate_nb.dgps import simulate
from mcate_nb.estimators.sharing import SharedFits
from mcate_nb.regression.candidates import paper_library
from mcate_nb.regression.forest import RandomForest
from mcate_nb.regression.super_learner import FoldStack
from mcate_nb.reproduction.gbsg2 import receptor_groups
from mcate_nb.reproduction.measures import RESAMPLED_POINTS, monte_carlo_se, rmsme, spread
from mcate_nb.reproduction.paper_learners import study_learners
from mcate_nb.reproduction.results import read_cell
from mcate_nb.reproduction.study_folder import StudyFolder, replacing
from mcate_nb.study import PUBLISHED, StudyResult, run_study

HERE = Path(__file__).resolve().parent
PAPERS_REPLICATES = 500
RECEPTOR_GRID = pd.DataFrame({"progrec": np.r_[0:500:20, 500:2400:100]})  # fine where nearly all of the women are
Results = dict[str, pd.DataFrame]  # by the name of the file


@dataclass(frozen=True)
class Run:
    """How much to compute, and where."""

    budget: Budget
    folder: Path
    n_jobs: int = -1
    scheduler: str | None = None

    def study(self, name: str, study: Study, **settings: Any) -> StudyResult:
        """Run or resume a study in the subfolder `name`."""
        size = {"dgps": study.dgps, "sizes": study.sizes, "replicates": study.replicates}
        result = run_study(self.folder / name, n_jobs=self.n_jobs, scheduler=self.scheduler, **size, **settings)
        if len(result.failures):
            raise RuntimeError(f"Fits failed in {self.folder / name}:\n{result.failures}")
        if (found := result.errors["replicates"].max()) != study.replicates:
            raise RuntimeError(f"{self.folder / name} holds {found} replicates, not {study.replicates}. Move it away.")
        return result

    def as_published(self, name: str, study: Study, **settings: Any) -> StudyResult:
        """The same, with the settings behind the paper's tables."""
        models = {"learners": study.learners, "cv": study.folds, "shortcuts": study.shortcuts}
        return self.study(name, study, as_published=True, **models, **settings)

    def arrays(self, name: str, dgp: int, n: int, part: str = "errors") -> Array:
        """A finished cell's errors, or another `part`, by replicate, learner and test point."""
        return np.array([result[part] for result in read_cell(StudyFolder(self.folder / name), dgp, n).values()])


def _learners(study: Study, **settings: Any) -> dict[str, Any]:
    """The study's learners, for a run that departs from the published settings."""
    nine = study_learners("paper", study.shortcuts, False, cv=study.folds, update=PUBLISHED["update"], **settings)
    return {name: nine[name] for name in study.learners}


def in_order(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """`table` sorted by `columns`, and then in the paper's order of learners."""
    return table.sort_values("learner", key=lambda names: names.map(NINE.index)).sort_values(
        list(columns), kind="stable"
    )


def _rmsme_at_500(errors: Array) -> float:
    """The noise in a median of R replicates adds c/R to RMSME squared. Halves of the replicates show how large c is."""
    orders = [np.random.default_rng(seed).permutation(len(errors)) for seed in range(10)]
    of_halves = np.mean([rmsme(errors[half]) ** 2 for order in orders for half in np.array_split(order, 2)])
    of_all = rmsme(errors) ** 2
    excess = (of_halves - of_all) * (1 - len(errors) / PAPERS_REPLICATES)
    return float(np.sqrt(max(of_all - excess, 0)))


def _spreads(run: Run, name: str, study: Study) -> Iterator[dict[str, Any]]:
    for dgp, n in product(study.dgps, study.sizes):
        errors = dict(zip(study.learners, run.arrays(name, dgp, n).swapaxes(0, 1)))
        for learner, own in errors.items():
            row = {"dgp": dgp, "n": n, "learner": learner, "spread": spread(own), "rmsme_at_500": _rmsme_at_500(own)}
            if learner == "mEP":
                pairs = np.stack([own, errors["mDR"]], axis=1)[..., :RESAMPLED_POINTS]
                se = monte_carlo_se(lambda drawn: spread(drawn[:, 0]) - spread(drawn[:, 1]), pairs)
                row["spread_minus_mDR_se"] = float(se)
            yield row


def errors(run: Run) -> Results:
    """The main simulation study: each learner's error, spread and coverage."""
    studies = run.budget.main
    results = [run.as_published(name, study, bands=run.budget.bands) for name, study in studies.items()]
    table = pd.concat(result.errors for result in results).drop(columns="failed")
    table.insert(1, "noise_sd", PUBLISHED["noise_sd"])
    coverage = pd.concat(result.coverage for result in results).round(2)
    spreads = pd.DataFrame(row for name, study in studies.items() for row in _spreads(run, name, study))
    return {
        "errors": in_order(table, "metric", "dgp", "n"),
        "coverage": in_order(coverage, "n", "dgp"),
        "spread": in_order(spreads, "dgp", "n"),
    }


def shortcuts(run: Run) -> Results:
    """Each replicate's RMSE with the shortcuts and without."""
    study = run.budget.shortcuts
    ways = {"shortcuts": True, "full": False}
    for way, is_short in ways.items():
        run.as_published(f"compare_{way}", replace(study, shortcuts=is_short))
    tables = []
    for dgp, n in product(study.dgps, study.sizes):
        rows = product([dgp], [n], range(study.replicates), study.learners)
        table = pd.DataFrame(rows, columns=["dgp", "n", "replicate", "learner"])
        for way in ways:
            table[way] = np.sqrt(np.mean(run.arrays(f"compare_{way}", dgp, n) ** 2, axis=2)).ravel()
        tables.append(table)
    return {"shortcuts": pd.concat(tables)}


def noise(run: Run) -> Results:
    """RMSME at the other candidates for the noise's standard deviation."""
    tables = []
    for sd, study in run.budget.noise.items():
        result = run.study(f"noise_{sd}", study, preset="paper", learners=_learners(study), noise_sd=sd)
        tables.append(result.errors.query("metric == 'rmsme'").assign(noise_sd=sd))
    return {"noise": pd.concat(tables)[["noise_sd", "dgp", "n", "learner", "value", "mc_se", "replicates"]]}


def _mean_coverage(run: Run, final_trees: int, half_trees: int) -> pd.DataFrame:
    """Each replicate's percentage of test points covered, with a column per learner."""
    study = run.budget.band_trees
    learners = _learners(study, final_model=HonestForest(final_trees))
    bands = replace(run.budget.bands, n_trees=half_trees, sizes=None)
    name = f"bands_{half_trees}"
    run.study(name, study, preset="paper", learners=learners, noise_sd=PUBLISHED["noise_sd"], bands=bands)
    covered = run.arrays(name, *study.dgps, *study.sizes, part="covered")
    return pd.DataFrame(100 * covered.mean(axis=2), columns=list(learners))


def band_settings(run: Run) -> Results:
    """The bands' coverage with the main study's forests, and with larger ones."""
    few = _mean_coverage(run, 500, run.budget.bands.n_trees)
    many = _mean_coverage(run, *run.budget.large_forests)
    found = {"few trees": few.mean(), "many trees": many.mean(), "change": (many - few).mean()}
    found |= {"change_se": (many - few).sem(), "replicates": few.count()}
    return {"band_settings": pd.DataFrame(found).round(2).reset_index(names="learner")}


def _illustration(seed: int) -> pd.DataFrame:
    """One replicate's fitted risks and effects, averaged over twenty intervals of the first covariate."""
    data = simulate("illustration", 2000, random_state=seed)
    test = simulate("illustration", 4000, random_state=10_000).X
    X = data.X.to_numpy()
    forest = RandomForest(100, sizes=(30,), random_state=seed)
    found = {}
    for arm in (0, 1):
        own = data.treatment == arm
        found[f"mu{arm}"] = forest.fit(X[own], data.y[own]).predict(test.to_numpy())
    models = {"outcome_model": forest, "propensity_model": "linear", "final_model": HonestForest(200)}
    models |= {"clip": 0.01, "n_repeats": 1, "random_state": seed}
    learners = {"T": TLearner(outcome_model=forest), "DR": DRLearner(**models), "EP": EPLearner(**models)}
    with warnings.catch_warnings(action="ignore"):
        for name, learner in learners.items():
            found[name] = learner.fit(X, data.y, data.treatment).predict(test.to_numpy())
    found |= {f"{name} squared": found[name] ** 2 for name in learners}
    midpoints = (np.floor(test["z1"] * 10) / 10 + 0.05).round(2)
    return pd.DataFrame(found).groupby(midpoints).mean()


def t_learner(run: Run) -> Results:
    """The illustration in the paper's first appendix."""
    seeds = range(run.budget.illustration_replicates)
    replicates = pd.concat(Parallel(run.n_jobs)(delayed(_illustration)(seed) for seed in seeds)).groupby("z1")
    return {"t_learner": replicates.mean().join(replicates.sem(), rsuffix=" se").reset_index()}


def _trial_repeat(trial: Trial, coding: str, repeat: int) -> list[pd.DataFrame]:
    """One cross-fit's mean estimates by receptor group, and its curves against the receptor level."""
    data = load_gbsg2(coding)
    shared = SharedFits(data.X, data.y, data.treatment, seed=repeat)
    nuisance = FoldStack(paper_library(full=False, quick=trial.shortcuts), nested=False)
    super_learner = SuperLearner(paper_library(quick=trial.shortcuts), cv=trial.folds)
    settings = {f"{role}_model": nuisance for role in ("outcome", "propensity", "missingness")}
    settings |= {"cv": trial.folds, "update": PUBLISHED["update"], "rows": PUBLISHED["rows"], "authors_dr": True}
    groups = {}
    curves = []
    with warnings.catch_warnings(action="ignore"):
        nine = study_learners("paper", False, False, **settings, final_model=super_learner)
        for name in trial.learners:
            effects = pd.Series(shared.fit(nine[name]).predict(data.X))
            groups[name] = effects.groupby(receptor_groups(data.X), observed=True).mean()
        for final, spec in {"Super Learner": super_learner, "forest": "forest"}.items():
            nine = study_learners("paper", False, False, **settings, final_model=spec, modifiers=["progrec"])
            for name in (name for name in trial.learners if "DR" in name or "EP" in name):
                model = shared.fit(nine[name])
                if final == "forest" and repeat == 0:
                    curve = model.predict_interval(RECEPTOR_GRID, n_bootstrap=trial.half_samples)
                else:
                    curve = pd.DataFrame({"estimate": model.predict(RECEPTOR_GRID)})
                curves.append(RECEPTOR_GRID.join(curve).assign(final=final, learner=name))
    tables = [pd.DataFrame(groups).reset_index(), pd.concat(curves)]
    return [table.assign(coding=coding, repeat=repeat) for table in tables]


def gbsg2(run: Run) -> Results:
    """The paper's analysis of GBSG2, in its own coding and in the trial's."""
    trial = run.budget.trial
    remembered = Memory(run.folder / "gbsg2", verbose=0).cache(_trial_repeat)
    repeats = product(["published", "trial"], range(trial.repeats))
    groups, curves = zip(*Parallel(run.n_jobs)(delayed(remembered)(trial, *repeat) for repeat in repeats))
    return {"gbsg2_groups": pd.concat(groups), "gbsg2_curves": pd.concat(curves)}


STEPS: dict[str, Callable[[Run], Results]] = {
    step.__name__: step for step in (t_learner, errors, shortcuts, band_settings, noise, gbsg2)
}


def main() -> None:
    """Run the steps that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=STEPS, default=list(STEPS), help="the steps to run (default: all)")
    add("--quick", action="store_true", help="a small size, for a copy of this folder: see `make paper-quick`")
    add("--runs", type=Path, default=HERE.parent.parent / "_runs" / "paper", help="where replicates are kept")
    add("--jobs", type=int, default=int(os.environ.get("MCATE_JOBS", -1)), help="local workers (default: every core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers run the simulation studies")
    args = parser.parse_args()
    results = HERE / "results"
    if args.quick and results.exists():
        parser.error(f"--quick would overwrite {results}. Run `make paper-quick`, which works on a copy.")
    results.mkdir(exist_ok=True)
    run = Run(QUICK if args.quick else STORED, args.runs, args.jobs, args.scheduler)
    for step in args.only:
        print(f"{step}: {STEPS[step].__doc__}", flush=True)
        for name, table in STEPS[step](run).items():
            with replacing(results / f"{name}.csv") as scratch:
                table.round(5 if name == "t_learner" else 4).to_csv(scratch, index=False)


if __name__ == "__main__":
    main()
