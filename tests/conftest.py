import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.utils import Bunch


@pytest.fixture
def trial():
    """300 people with a numeric, a text and a boolean covariate, and a quarter of the outcomes missing."""
    rng, n = np.random.default_rng(0), 300
    X = pd.DataFrame({"age": rng.normal(60, 10, n), "site": rng.choice(list("abc"), n), "smoker": rng.random(n) < 0.4})
    z, arm = (X.age.to_numpy() - 60) / 10, rng.integers(2, size=n)
    y_full = z + (X.site == "a").to_numpy() + arm * (1 + z) + rng.normal(size=n)
    y = np.where(rng.random(n) < expit(1.2 + z / 2), y_full, np.nan)
    return Bunch(X=X, y=y, arm=arm, y_full=y_full)
