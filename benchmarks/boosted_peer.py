"""Two fits of scikit-learn's boosted trees: python -m benchmarks.boosted_peer TABLE.npy"""

import sys
import time

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

if __name__ == "__main__":
    table, started = np.load(sys.argv[1]), time.perf_counter()
    for seed in range(2):
        HistGradientBoostingClassifier(random_state=seed).fit(table[:, :-1], table[:, -1])
    print(time.perf_counter() - started)
