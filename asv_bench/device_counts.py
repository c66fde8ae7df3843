"""What the cuda backend would do with the first block of the partitioned problems. It needs no
device: `python -m asv_bench.device_counts`."""

from gpmr_cy import gallery
from gpmr_cy._backends.cuda import costs, solves
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._studies.table import format_table

HEADER = "mesh", "interface", "entries", "launches", "levels", "device, ms", "host, ms", "choice"


def row(size: int, dim: int) -> list[object]:
    setup = setup_of(gallery.partitioned(size, dim).operator.factorize())
    lu, side = setup.solves[0].factors.factors(), setup.couplings.sides()[0]
    plan = lu.plan(float, slice(None), slice(None))
    launches, levels = solves.counts_of(solves.schedules(lu, plan))
    device = costs.on_device(plan.entries, 8, costs.EVERY_ITERATION, launches, levels)
    host = costs.on_host(2 * (setup.sizes[0],), plan.entries, 8)
    return [
        *(f"{size}^{dim}", f"{side.read.shape[0]} x {side.written.shape[0]}", f"{plan.entries:,}"),
        *(launches, levels, f"{device / 1e3:.2f}", f"{host / 1e3:.2f}"),
        "host" if costs.favours_host(host, device) else "supernodes",
    ]


if __name__ == "__main__":
    print(format_table(HEADER, [row(*mesh) for mesh in ((100, 2), (200, 2), (700, 2), (40, 3))]))
