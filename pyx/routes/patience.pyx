"""When to try again a warm start that has not paid. The unit is the cost of a cold solve."""

cimport cython


cdef double MIN_REPAYMENT = 0.04  # in each solve; this share is spent on a warm start that never pays
cdef double REPAYMENT_FALL = 4  # from one rest to the next, without a gain between them


@cython.final
cdef class Patience:
    """Once the losses exceed what is `forgiven`, it rests while cold solves repay them."""

    def __init__(self, double forgiven=1):
        self.forgiven, self.repayment = forgiven, 1

    def allows(self):
        """Ask once for each problem."""
        if not self.is_resting:
            return True
        self.debt -= self.repayment
        self.is_resting = self.debt > 0
        return False

    cpdef void note(self, double loss) noexcept nogil:
        """The cost of a warm start, less that of the cold solve if it has saved one."""
        self.debt = max(self.debt + loss, 0.0)
        if self.debt > self.forgiven:
            self.is_resting, self.repayment = True, max(self.repayment / REPAYMENT_FALL, MIN_REPAYMENT)
        elif self.debt == 0:
            self.repayment = min(2 * self.repayment, 1.0)
