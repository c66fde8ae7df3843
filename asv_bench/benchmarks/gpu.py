"""The cuda backend beside CuPy's own GMRES, on `operator-large`. Skipped without a device."""

import inspect

import scipy.sparse

from gpmr_cy import GPMRSolver, available_backends, gallery


class AgainstCuPy:
    timeout = 600
    params = ((30, 100),)
    param_names = ("restart",)

    def setup(self, restart: int) -> None:
        if "cuda" not in available_backends():
            raise NotImplementedError("there is no CUDA device")
        import cupy
        import cupyx.scipy.sparse.linalg

        self.cupy, self.gmres = cupy, cupyx.scipy.sparse.linalg.gmres
        problem = gallery.problem("operator-large")
        self.K = cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(problem.operator.assemble()))
        self.b, self.c = cupy.asarray(problem.b), cupy.asarray(problem.c)
        self.d = cupy.concatenate([self.b, self.c])
        self.solver = GPMRSolver(problem.operator, rtol=1e-10, restart=restart)
        self.tolerance = {
            "rtol" if "rtol" in inspect.signature(self.gmres).parameters else "tol": 1e-10
        }
        self.time_gpmr(restart)  # compiles and uploads
        self.time_cupy_gmres(restart)

    def time_gpmr(self, _: int) -> None:
        assert self.solver.solve(self.b, self.c).converged

    def time_cupy_gmres(self, restart: int) -> None:
        assert self.gmres(self.K, self.d, restart=restart, **self.tolerance)[1] == 0
        self.cupy.cuda.get_current_stream().synchronize()
