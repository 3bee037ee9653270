"""The default axis is the way that the drivers face."""

import numpy as np
import pytest
from cabinets import speak
from scipy.spatial.transform import Rotation
from support import shape

import bnm_bempp as bnm
from bnm_bempp.studies.loudspeaker.mounting import aim_of, mount

BOX = bnm.shapes.box((0.15, 0.12, 0.12), size=0.06)
X, Y, Z = np.eye(3)


def aim(drivers, mesh=BOX, **keywords):
    problem, _, mounted = mount(bnm.Helmholtz(mesh, 100, **keywords), drivers)
    return aim_of(problem, mounted, None, None, None)


@pytest.mark.parametrize(
    ("drivers", "axis", "up"),
    [
        ({"xmax": bnm.Piston(X)}, X, Y),
        ({"xmax": bnm.Piston(-X)}, X, Y),
        ({"ymin": bnm.Velocity(-1)}, -Y, Z),
        ({"zmin": bnm.Piston(-Z)}, -Z, Y),
        ({"zmin": bnm.Piston(-Z), "zmax": bnm.Velocity(1)}, Z, Y),
        (
            {
                tuple(BOX.patches): bnm.Velocity(
                    lambda points, normals: normals[:, 0] ** 2 * (normals[:, 0] < 0)
                )
            },
            -X,
            Y,
        ),
    ],
)
def test_it_points_out_of_the_driver(drivers, axis, up):
    found = aim(drivers)
    assert (found.axis, found.up) == (pytest.approx(axis), pytest.approx(up))


@pytest.mark.parametrize("seed", range(3))
def test_it_turns_with_the_cabinet(seed):
    turn = Rotation.random(random_state=seed)
    mesh = bnm.Mesh(turn.apply(np.array(BOX.points)), BOX.cells, BOX.patches)
    for driver in (bnm.Velocity(1), bnm.Piston(turn.apply(X))):
        assert aim({"xmax": driver}, mesh).axis == pytest.approx(turn.apply(X))


@pytest.mark.parametrize("order", [1, -1])
def test_it_points_out_of_a_baffle_whichever_way_the_cells_do(order):
    disc = shape("disc", 0.05, 0.03)
    mesh = bnm.Mesh(disc.points[:, [2, 0, 1]], disc.cells[:, ::order], disc.patches)
    for driver in (bnm.Velocity(1), bnm.Piston(X), bnm.Piston(-X)):
        assert aim({"disc": driver}, mesh, half_space=bnm.HalfSpace("x")).axis == pytest.approx(X)


def test_up_is_away_from_a_floor():
    assert aim({"xmax": bnm.Piston(X)}, half_space=bnm.HalfSpace("z", -1)).up == pytest.approx(Z)


def test_drivers_that_face_different_ways_need_it():
    with pytest.raises(bnm.BnmError, match=r"'xmax' faces \(1, 0, 0\), 'zmax' faces \(0, 0, 1\).* give axis"):
        speak(bnm.Helmholtz(BOX, 100), [100], {"xmax": bnm.Piston(X), "zmax": bnm.Piston(Z)})
