import functools

import numpy as np
import pandas as pd
from scipy.io import arff
from sklearn.preprocessing import QuantileTransformer


def noisy_classes(rows, features=5, seed=0):
    random = np.random.default_rng(seed)
    x = random.standard_normal((rows, features))
    score = 1.5 * x[:, 0] + x[:, 1] ** 2 + random.logistic(size=rows)
    return x, (score > np.quantile(score, 0.75)).astype(int)


@functools.cache
def polish(data):
    table = pd.DataFrame(arff.loadarff(data / "polish_5year.arff")[0])
    return table.iloc[:, :-1], table.iloc[:, -1].astype(int).to_numpy()


def polish_ranks(data, stride=4):
    ratios, labels = polish(data)
    ranks = QuantileTransformer(n_quantiles=200, random_state=0).fit_transform(ratios[::stride])
    return np.nan_to_num(ranks, nan=0.5), labels[::stride]


def haerdle(data):
    table = np.loadtxt(data / "haerdle_84.dat")
    return table[:, :2], table[:, 2].astype(int)
