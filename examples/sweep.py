"""How much of a twisted bar turns plastic, for a range of twists, on a Dask cluster."""

from functools import partial

import numpy as np
from dask.distributed import Client

import sparsebox as sb

TWISTS = (2.5, 5, 10, 20, 40)

if __name__ == "__main__":
    problems = [partial(sb.problems.torsion, 100, c=twist) for twist in TWISTS]  # built on the workers
    # A local cluster. For a real one, pass the address of its scheduler.
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        results = sb.solve_many(problems, client)
    for twist, result in zip(TWISTS, results, strict=True):
        assert result.success, result.message
        print(f"twist {twist:4}: {np.mean(result.z_box != 0):.0%} plastic")
