"""Coupled problems on unstructured tetrahedra to which no rule was fitted. They need NGSolve.

Each function takes the cells to a unit length.
"""

from types import SimpleNamespace
from typing import Any

import ngsolve as ng
import numpy as np
import scipy.sparse
from netgen import occ
from ngsolve import CF, Grad, InnerProduct, Sym, curl, div, ds, dx, grad, x, y, z


def _mesh(shape: Any, cells: float) -> Any:
    return ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=1 / cells))


def _named(shape: Any) -> Any:
    shape.faces.name = "wall"
    for axis, name in ((occ.X, "x"), (occ.Z, "z")):
        shape.faces.Min(axis).name, shape.faces.Max(axis).name = f"{name}0", f"{name}1"
    return shape


def _displacement(mesh: Any, fixed: str, order: int = 2) -> Any:
    return ng.VectorH1(mesh, order=order, dirichlet=fixed, nodalp2=order == 2)


def _hooke(u: Any, v: Any, shear: Any, lame: Any) -> Any:
    return 2 * shear * InnerProduct(Sym(Grad(u)), Sym(Grad(v))) + lame * div(u) * div(v)


def _system(space: Any, form: Any, load: Any, **more: Any) -> SimpleNamespace:
    """`K`, `load`, the `sizes` of the fields and the `coordinates`, without the fixed unknowns."""
    matrix, mesh = ng.BilinearForm(form).Assemble().mat, space.mesh
    rows, columns, values = map(np.array, matrix.COO())
    free = np.array(list(space.FreeDofs()))
    K = scipy.sparse.csr_array((values, (rows, columns)))[free][:, free]
    K.eliminate_zeros()
    vertices, points = np.array(mesh.ngmesh.Coordinates()), np.full((space.ndof, 3), np.nan)
    for k, field in enumerate(space.components):
        for node in () if isinstance(field, ng.HCurl) else (*mesh.vertices, *mesh.edges):
            ends = [end.nr for end in node.vertices] if node.type == ng.EDGE else [node.nr]
            unknowns = np.array(field.GetDofNrs(node), int)
            points[space.Range(k).start + unknowns[unknowns >= 0]] = vertices[ends].mean(axis=0)
    spans = map(space.Range, range(len(space.components)))
    return SimpleNamespace(
        K=K,
        load=ng.LinearForm(load).Assemble().vec.FV().NumPy()[free],
        sizes=[int(free[span.start : span.stop].sum()) for span in spans],
        coordinates=points[free],
        **more,
    )


def junction(cells: float) -> SimpleNamespace:
    """Slow flow through a pipe with a side branch, driven by the pressure at its inlet."""
    pipe = occ.Cylinder((0, 0, 0), occ.X, 0.5, 5) + occ.Cylinder((2, 0, 0), occ.Z, 0.35, 2)
    mesh = _mesh(_named(pipe), cells)
    for face in range(mesh.ngmesh.GetNFaceDescriptors()):  # the lowest face is the pipe's own wall
        if mesh.ngmesh.GetBCName(face) == "z0":
            mesh.ngmesh.SetBCName(face, "wall")
    mesh = ng.Mesh(mesh.ngmesh)
    (u, p), (v, q) = (space := _displacement(mesh, "wall") * ng.H1(mesh)).TnT()
    form = 1e-3 * InnerProduct(Grad(u), Grad(v)) - div(u) * q - div(v) * p
    return _system(space, form * dx, v[0] * ds("x0"))


def wake(cells: float) -> SimpleNamespace:
    """Oseen flow past a pillar at a Reynolds number of 40, on stabilised linear elements."""
    channel = _named(occ.Box((0, 0, 0), (2, 1, 1)))
    (pillar := occ.Cylinder((0.6, 0.5, 0), occ.Z, 0.15, 1)).faces.name = "wall"
    mesh, viscosity = _mesh(channel - pillar, cells), 1 / 40
    (u, p), (v, q) = (space := _displacement(mesh, "wall|x0|z0|z1", 1) * ng.H1(mesh)).TnT()
    wind = CF((16 * y * (1 - y) * z * (1 - z), 0, 0))
    momentum = viscosity * InnerProduct(Grad(u), Grad(v)) + Grad(u) * wind * v - div(v) * p
    continuity = div(u) * q + ng.specialcf.mesh_size**2 / (12 * viscosity) * grad(p) * grad(q)
    return _system(space, (momentum + continuity) * dx, wind * v * dx)


def bracket(cells: float) -> SimpleNamespace:
    """A minute in the heating of a steel angle with a bore, in SI units."""
    angle = occ.Box((0, 0, 0), (2, 1, 2)) - occ.Box((0.6, -1, 0.6), (3, 2, 3))
    mesh = _mesh(_named(angle - occ.Cylinder((1.4, 0.5, -1), occ.Z, 0.25, 2)), cells)
    space = _displacement(mesh, "z1") * ng.H1(mesh, dirichlet="z1")
    (u, t), (v, s) = space.TnT()
    stress = _hooke(u, v, 8e10, 1.2e11) - 6e6 * t * div(v)
    heat = (3.6e6 * t + 293 * 6e6 * div(u)) * s + 60 * 45 * grad(t) * grad(s)
    return _system(space, (stress + heat) * dx, 6e6 * s * ds("x1") - 7.7e4 * v[2] * dx)


def actuator(cells: float) -> SimpleNamespace:
    """A piezoelectric drum poled along its axis, under a force and a charge, in SI units."""
    drum = occ.Cylinder((0, 0, 0), occ.Z, 0.8, 1)
    drum.faces.Min(occ.Z).name, drum.faces.Max(occ.Z).name = "z0", "z1"
    mesh = _mesh(drum, cells)
    space = _displacement(mesh, "z0", 1) * ng.H1(mesh, dirichlet="z0")
    (u, f), (v, g) = space.TnT()

    def coupling(w: Any, potential: Any) -> Any:
        e, field = Sym(Grad(w)), grad(potential)
        along = (15.1 * e[2, 2] - 5.2 * (e[0, 0] + e[1, 1])) * field[2]
        return along + 25.4 * (e[0, 2] * field[0] + e[1, 2] * field[1])

    form = _hooke(u, v, 2.6e10, 7.5e10) + coupling(v, f) + coupling(u, g) - 6e-9 * grad(f) * grad(g)
    return _system(space, form * dx, (1e5 * v[0] + 1e-4 * g) * ds("z1"))


def electrolyte(cells: float) -> SimpleNamespace:
    """A step of Poisson, Nernst and Planck round a charged grain: a potential and two ions."""
    mesh = _mesh(_named(occ.Box((0, 0, 0), (1, 1, 1)) - occ.Sphere((0.5, 0.5, 0.5), 0.2)), cells)
    ions = ng.H1(mesh)
    space = ng.H1(mesh, dirichlet="x0|x1") * ions * ions
    (f, *densities), (g, *tests) = space.TnT()
    form = 0.05**2 * grad(f) * grad(g) - (densities[0] - densities[1]) * g
    for charge, c, s in zip((1, -1), densities, tests, strict=True):
        flux = grad(c) + charge * (c * CF((2, 0, 0)) + ng.exp(-charge * (2 * x - 1)) * grad(f))
        form += c * s + 0.01 * flux * grad(s)
    return _system(space, form * dx, ng.exp(-30 * ((x - 0.5) ** 2 + (z - 0.5) ** 2)) * g * dx)


def footing(cells: float) -> SimpleNamespace:
    """A day's consolidation of clay between sands under a load, on Taylor-Hood elements."""
    layers = [occ.Box((0, 0, k / 3), (1.5, 1.5, (k + 1) / 3)) for k in range(3)]
    for layer, name in zip(layers, ("sand", "clay", "sand"), strict=True):
        layer.mat(name)
    mesh = _mesh(_named(occ.Glue(layers)), cells)
    (u, p), (v, q) = (space := _displacement(mesh, "z0") * ng.H1(mesh, dirichlet="z1")).TnT()
    shear = mesh.MaterialCF({"clay": 2e6}, default=4e7)
    mobility = mesh.MaterialCF({"clay": 1e-15}, default=1e-9)
    fluid = (div(u) + 2e-10 * p) * q + 86400 * mobility * grad(p) * grad(q)
    form = _hooke(u, v, shear, 1.5 * shear) - p * div(v) + fluid
    weight = -1e5 * ng.exp(-10 * ((x - 0.7) ** 2 + (y - 0.7) ** 2))
    return _system(space, form * dx, weight * v[2] * ds("z1"))


def eddy_currents(cells: float) -> SimpleNamespace:
    """A millisecond for a copper ring in air that does not conduct, on edge elements."""
    ring = occ.Cylinder((0.5, 0.5, 0.4), occ.Z, 0.3, 0.2) - occ.Cylinder(
        (0.5, 0.5, 0), occ.Z, 0.15, 1
    )
    (air := occ.Box((0, 0, 0), (1, 1, 1))).faces.name = "wall"
    mesh = _mesh(occ.Glue([(air - ring).mat("air"), ring.mat("copper")]), cells)
    edges = ng.HCurl(mesh, order=0, dirichlet="wall")
    (a,), (v,) = (space := ng.ProductSpace(edges)).TnT()
    ends = np.sort([[end.nr for end in edge.vertices] for edge in mesh.edges])
    ends, vertices = ends[np.array(list(edges.FreeDofs()))], np.array(mesh.ngmesh.Coordinates())
    signs, rows = np.tile([-1.0, 1.0], len(ends)), np.repeat(np.arange(len(ends)), 2)
    gradient = scipy.sparse.csr_array((signs, (rows, ends.ravel())), (len(ends), len(vertices)))
    conductivity = mesh.MaterialCF({"copper": 6e7}, default=1)
    form = curl(a) * curl(v) / (4e-7 * np.pi) + conductivity / 1e-3 * a * v
    current = 1e6 * CF((0.5 - y, x - 0.5, 0)) * v * dx("copper")
    return _system(space, form * dx, current, gradient=gradient, vertices=vertices)


SIZES = {
    junction: (7, 10),
    wake: (14, 22),
    bracket: (7, 11),
    actuator: (15, 23),
    electrolyte: (22, 33),
    footing: (7, 11),
    eddy_currents: (16, 24),
}
"""A small mesh and a large one."""
