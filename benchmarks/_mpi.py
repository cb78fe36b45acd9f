"""Runs a module under `mpiexec`, in the environment that `make test-mpi` makes."""

import json
import os
import subprocess
from typing import Any

from benchmarks.measure import Unavailable
from benchmarks.report import ROOT

PREFIX = ROOT / "build" / "mpi"
# Shared memory only, any number of ranks on any number of cores, and root, as in a container.
OPEN_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def on_ranks(ranks: int, module: str, *arguments: object) -> Any:
    """What the module prints last, as JSON."""
    if not (PREFIX / "bin" / "mpiexec").exists():
        raise Unavailable("run `make test-mpi` first")
    command = [PREFIX / "bin" / "mpiexec", "-n", ranks, PREFIX / "bin" / "python", "-m", module, *arguments]
    environment = OPEN_MPI | dict(os.environ)
    run = subprocess.run([*map(str, command)], cwd=ROOT, env=environment, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(run.stdout + run.stderr)
    return json.loads(run.stdout.splitlines()[-1])
