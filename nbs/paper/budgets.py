"""How much of the paper's work a run of the harness does: the run that the site shows, and a quick one."""

from dataclasses import dataclass

from mcate_nb.reproduction.paper_learners import nine_learners
from mcate_nb.study import Bands

NINE = tuple(nine_learners())
EIGHT = tuple(name for name in NINE if name != "DR-impute")
FOUR = ("mDR", "mEP", "DR-available", "EP-available")


@dataclass(frozen=True)
class Study:
    """One simulation study with the published settings."""

    dgps: tuple[int, ...]
    sizes: tuple[int, ...]
    folds: int
    replicates: int
    learners: tuple[str, ...] = NINE
    shortcuts: bool = True


@dataclass(frozen=True)
class Trial:
    """The analysis of GBSG2."""

    repeats: int
    folds: int
    half_samples: int
    learners: tuple[str, ...] = NINE
    shortcuts: bool = False


@dataclass(frozen=True)
class Budget:
    """The size of each result."""

    main: dict[str, Study]  # by the name of its folder; together they give the error and coverage tables
    bands: Bands
    shortcuts: Study  # run with the shortcuts and without
    noise: dict[float, Study]  # by the noise's standard deviation
    band_trees: Study  # run with small forests and with large ones
    large_forests: tuple[int, int]  # the trees in the final forest, and in each half sample's
    illustration_replicates: int
    trial: Trial


STORED = Budget(
    main={
        "small": Study((1, 2), (400, 800), folds=10, replicates=50, learners=EIGHT),
        "small_dr": Study((1, 2), (400, 800), folds=10, replicates=10, learners=("DR-impute",)),
        "large": Study((1, 2), (1600, 3200), folds=5, replicates=50, learners=EIGHT),
        "large_dr": Study((1, 2), (1600, 3200), folds=5, replicates=10, learners=("DR-impute",)),
        "small_full": Study((3,), (400, 800), folds=10, replicates=50, learners=EIGHT, shortcuts=False),
        "small_full_dr": Study((3,), (400, 800), folds=10, replicates=16, learners=("DR-impute",), shortcuts=False),
        "large_full": Study((3,), (1600, 3200), folds=5, replicates=16, shortcuts=False),
    },
    bands=Bands(n_bootstrap=100, n_trees=100, n_points=2000, sizes=[400, 1600]),
    shortcuts=Study((1, 2, 3), (400,), folds=10, replicates=7, learners=EIGHT),
    noise={
        0.25: Study((1, 2, 3), (1600,), folds=5, replicates=50, learners=FOUR),
        1.0: Study((1, 2, 3), (1600,), folds=5, replicates=25, learners=FOUR),
    },
    band_trees=Study((2,), (400,), folds=10, replicates=8, learners=FOUR[:3]),
    large_forests=(2000, 1000),
    illustration_replicates=200,
    trial=Trial(repeats=10, folds=10, half_samples=500),
)

# Two replicates are the fewest that give a Monte Carlo error, and four folds the fewest on which a Super Learner is
# validated as in the stored run.
QUICK = Budget(
    main={
        "small": Study((1, 2), (400,), folds=4, replicates=2),
        "small_full": Study((3,), (400,), folds=4, replicates=2, shortcuts=False),
    },
    bands=Bands(n_bootstrap=20, n_trees=100, n_points=500),
    shortcuts=Study((1,), (400,), folds=4, replicates=2, learners=("DR-available",)),
    noise={sd: Study((1,), (400,), folds=4, replicates=2, learners=FOUR) for sd in (0.25, 1.0)},
    band_trees=Study((2,), (400,), folds=4, replicates=2, learners=FOUR[:2]),
    large_forests=(1000, 200),
    illustration_replicates=5,
    trial=Trial(repeats=1, folds=4, half_samples=20, shortcuts=True),
)
