"""The planner's thresholds. Each kind of block solve has its own estimate of work beside it."""

FEW_UNKNOWNS = 1000
"""Below this, any plan is done in milliseconds, so the user's own blocks come first. Their errors
are also left to the residual, as in the paper."""

CUT_SHARE = 0.2
"""Couplings with a smaller share of the entries are those of a cut through one mesh."""

WEAK_COUPLING = 0.05
"""Up to this strength, a block is as good a preconditioner as its Schur complement."""

MOST_LEFT = 0.35
"""Multigrid whose trial leaves more of a right-hand side does not suit its block. On strong
convection and on curl-curl it leaves a half, and where it works, a fifth at most."""

SURELY_LEFT = 0.1
"""The same where no other plan could take over."""

GOOD_COMPLEMENT, POOR_COMPLEMENT = 0.15, 0.45
"""What the trial of the diagonal approximation leaves where it is kept, and where it is replaced.
In between, as for Stokes flow, its rival must gain twice the digits."""

SHALLOW = 4
"""A block with fewer cells across it is nearly diagonal, and tells nothing about the mesh."""

FEW_ENTRIES_OF_A_CUT = 300_000
"""With fewer, the factors of the user's cut are cheap whatever the mesh, so nothing is measured."""

EXPENSIVE_CUT = 4
"""Times the work of multigrid, from which the user's cut is not factorised without a comparison."""

FEW_ENTRIES_OF_A_MATRIX = 100_000
"""The same for a matrix that we bisect. It is lower, since finding the cut is work too."""

FEW_ENTRIES_FOR_FIELDS = 10_000
"""With fewer, no fields are sought, since any factors take less than the set-up of multigrid."""

EXPENSIVE_MATRIX = 1.5
"""Times the work of multigrid, from which a matrix is not bisected without a comparison."""

SOLID = 8
"""The squared width of a cut, over the unknowns, from which a mesh is not plane. That ratio stays
at a few in 2-D, and grows with the mesh in 3-D, as does the lead of multigrid. So there,
constraints are sought as soon as the factors are estimated to take more work than multigrid."""

STENCIL = 4
"""With fewer entries in a mean row, a matrix is of no mesh on which multigrid could win."""

MULTIGRID_ITERATIONS = 40
"""What the comparisons with multigrid assume of multigrid, before anything else is known."""

SCHUR_RISK = 2.5
"""An approximate Schur complement with factors of its own must be this many times cheaper than
whole factors. Its iterations depend on the shapes of the cells, which no feature shows."""

HALVING_PAYS = 3
"""The work in the fronts of whole factors, over that of the rest of their set-up, from which a
bisection is cheaper. It saves about two thirds of the first, and adds a cut and iterations."""

BISECTIONS = 3
"""The cuts that are tried. Further ones differ too little to repay their factors."""

DOUBT = 3
"""After the first plan, an estimate has just proved wrong. So a later plan goes before a bisection,
whose convergence owes nothing to the kind of problem, only if it is this many times cheaper."""

PATIENCE_WITH_A_CUT = 250
"""The steps before the first cut is judged, since the next plan would only be another cut."""

FEWEST_STALE_STEPS = 3
"""Earlier factors seldom take fewer. If new ones take less work than that, they are computed."""

MOST_DRIFT = 2
"""If the diagonal has changed more unevenly, as between the steps of an interior-point method, the
preconditioned spectrum is about as wide. Earlier factors would then take dozens of steps."""

BACKING_OFF = 3
"""Each time that earlier factors fail again, the wait for their next try grows by this factor. They
are never given up, since the steps of a converging iteration shrink."""

FORESIGHT = 2
"""Past solves count this many times towards whole factors. The counts of two plans can be off by
that factor, and all that is iterated before the change is lost against a direct solver."""

GATHERED_FROM_TWO, ALWAYS_GATHERED = 3e7, 300_000
"""The entries up to which one rank solves for all: of two ranks, and of any number. Our own engine
is about twice as fast a core as PETSc's, so the limit falls quickly as more ranks would idle."""
