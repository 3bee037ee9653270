"""The rigid unit sphere in NGSolve's BEM, with the same Galerkin Burton-Miller equation as ours."""

import time

import numpy as np


def scattered_field(
    k: float,
    direction: np.ndarray,
    points: np.ndarray,
    size: float,
    order: int,
    bonus: int,
    fmm_order: int,
    cores: int,
) -> tuple[np.ndarray, int, float]:
    """The field at `points`, the number of triangles, and the seconds after meshing.

    `bonus` raises the quadrature's order. An `fmm_order` of 0 turns the multipole method off.
    """
    import ngsolve as ng
    from netgen import occ
    from ngsolve.bem import HelmholtzDL, HelmholtzSL
    from ngsolve.krylovspace import GMRes

    ng.SetNumThreads(cores)
    with ng.TaskManager():
        mesh = ng.Mesh(
            occ.OCCGeometry(occ.Glue(occ.Sphere((0, 0, 0), 1).faces)).GenerateMesh(
                maxh=size, curvaturesafety=0.1
            )
        )
        mesh.Curve(order)
        started = time.perf_counter()
        space = ng.H1(mesh, order=order, complex=True, definedon=mesh.Boundaries(".*"))
        (u, v), n, ds, mu = space.TnT(), ng.specialcf.normal(3), ng.ds(bonus_intorder=bonus), 1j / (k + 1)
        d = ng.CF(tuple(direction))
        incident = ng.exp(1j * k * (d * ng.CF((ng.x, ng.y, ng.z))))
        fmm = {"fmm_minorder": fmm_order, "fp32": True} if fmm_order else {"use_fmm": False}
        curl_u, curl_v = (ng.Cross(n, ng.grad(w).Trace()) for w in (u, v))
        double = (HelmholtzDL(u * ds, k, **fmm) * v * ds).mat
        curls = (HelmholtzSL(curl_u * ds, k, **fmm) * curl_v * ds).mat
        normals = (HelmholtzSL(u * n * ds, k, **fmm) * (v * n) * ds).mat
        mass = ng.BilinearForm(u * v * ds).Assemble().mat
        right = ng.LinearForm(
            -incident * (1 + mu * 1j * k * (d * n)) * v * ng.ds(bonus_intorder=8)
        ).Assemble()
        matrix = double - 0.5 * mass - mu * curls + (mu * k**2) * normals
        field = ng.GridFunction(space)
        field.vec.data = GMRes(
            matrix,
            right.vec,
            pre=mass.Inverse(space.FreeDofs()),
            tol=None,
            reltol=2e-5,
            maxsteps=300,
            printrates=False,
        )

        # The double layer at the points, by a plain rule: they are far from the surface.
        rule = ng.IntegrationRule(ng.TRIG, 2 * order + 4)
        at = mesh.MapToAllElements(rule, ng.BND)
        y, normal = ng.CF((ng.x, ng.y, ng.z))(at), n(at)
        jacobians = ng.specialcf.JacobianMatrix(3, 2)(at).reshape(-1, 3, 2)
        weights = np.linalg.norm(np.cross(jacobians[..., 0], jacobians[..., 1]), axis=1) * np.tile(
            rule.weights, len(at) // len(rule)
        )
        density = field(at)[:, 0] * weights
    offsets = y - points[:, None]
    r = np.linalg.norm(offsets, axis=2)
    kernel = np.exp(1j * k * r) * (1j * k * r - 1) / (4 * np.pi * r**3) * (offsets * normal).sum(axis=2)
    return kernel @ density, len(at) // len(rule), time.perf_counter() - started
