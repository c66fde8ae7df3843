"""The graphs of the benchmark of runaway work."""

import runpy

import numpy as np
from systems import ROOT

SHAPES = runpy.run_path(str(ROOT / "asv_bench/shapes.py"))["SHAPES"]


def shape(name, size, seed=0):
    return SHAPES[name](size, np.random.default_rng(seed))
