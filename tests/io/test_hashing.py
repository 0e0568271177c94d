import numpy as np
import pyarrow as pa

from dask_dirembed.io.hashing import hashes


def test_short_ids_that_count_up_spread_over_the_low_bits():
    values = hashes(pa.array(map(str, range(100)), pa.large_string()))
    assert len(np.unique(values % 65536)) >= 98
    assert np.bincount((values % 4).astype(int), minlength=4).min() >= 12
