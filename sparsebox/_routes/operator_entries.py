"""A QP whose operator is worth less than its entries: find them, and take the route of that matrix."""

from sparsebox import _checks
from sparsebox._callables.entries import entries
from sparsebox._problem import changed
from sparsebox._routes.task import Memory, QpTask
from sparsebox._verify.candidate import Answer

NAME = "entries"


def run(task: QpTask) -> Answer:
    """A `Solver` keeps the matrix, and what its route has set up, for as long as the operator stays."""
    problem, n, products = task.problem, task.problem.n, 0
    hessian, P, memory = task.memory.setups.get(NAME, (None,) * 3)
    if hessian is not task.hessian:
        found = entries(problem.P.matvec, (n, n), task.monitor)
        P, memory, products = _checks.symmetric(found / 2 + found.T / 2, "P", n), Memory(), n
        task.memory.setups[NAME] = task.hessian, P, memory
    answer = task.solve(changed(problem, P=P), task.options, task.monitor, task.x0, memory)
    answer.nhev += products
    return answer
