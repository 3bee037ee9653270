"""Other people's files, each with the outcome that is right for it."""

import numpy as np
import pytest
from mesh.bodies import area, kinds, loaded, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import areas_and_volumes, quality
from bnm_bempp.mesh.geometry.topology import parts
from bnm_bempp.mesh.mirror import unfold
from bnm_bempp.mesh.patches import patch_cells
from bnm_bempp.mesh.soundness import require_solvable


@pytest.fixture
def load(shared_data):
    return lambda name, *arguments, **options: loaded(shared_data / "meshes" / name, *arguments, **options)


@pytest.mark.parametrize(
    ("name", "cells", "shells", "patches"),
    [
        ("head_mesh2hrtf.ply", 17432, 1, []),
        ("loudspeaker_tutorial.msh", 1992, 1, ["1", "2", "3"]),
        ("ribcage4.msh", 3486, 4, []),
        ("cube_grid.msh", 1468, 1, list("123456")),
        ("reference_plate.stl", 888, 1, []),
        ("compression_driver_tets.msh", 1872, 1, ["termination", "diaphragm", "frontFEM_boundary"]),
        ("sphere_order2.msh", 322, 1, []),
        ("sphere_mesh2hrtf_polydata.vtk", 2412, 1, []),
        ("ears_materials.obj", 80, 1, ["Skin", "Left_ear", "Right_ear"]),
    ],
)
def test_sound_files_load_unchanged(load, name, cells, shells, patches):
    mesh = load(name)
    assert (len(mesh.cells), list(mesh.patches), mesh.repairs, mesh.faults) == (cells, patches, (), ())
    volumes = np.bincount(parts(mesh), areas_and_volumes(mesh.points, mesh.cells)[1])
    assert len(volumes) == shells and (volumes > 0).all()
    assert sum(map(len, mesh.patches.values())) == (cells if patches else 0)


def test_the_head_keeps_the_order_of_its_points(load, shared_data):
    reference = np.load(shared_data / "reference" / "head_4000Hz_bempp.npz")
    assert np.allclose(load("head_mesh2hrtf.ply", "mm").points, reference["points"], rtol=0, atol=1e-7)


def test_curved_files_keep_their_curvature(load):
    sphere, disc = load("sphere_order2.msh"), load("disc_biquad.vtu")
    assert sphere.order == 2 and volume(sphere) == pytest.approx(np.pi / 6, rel=3e-4)
    assert disc.order == 2 and area(disc) == pytest.approx(np.pi * 0.05**2, rel=1e-5)
    assert [fault.kind for fault in disc.faults] == ["hole"]
    require_solvable(disc, np.ones(len(disc.cells), bool))


def test_the_quarter_horn_is_closed_by_two_planes(load):
    horn = load("horn_quarter.msh", "mm")
    assert np.array_equal(patch_cells(horn, 2), horn.patches["SD1D1001"])
    with pytest.raises(bnm.BnmError, match='symmetry="xy"'):
        require_solvable(horn)
    assert not unfold(horn, "xy").mesh.faults


def test_slivers_are_mended_and_holes_reported(load):
    mesh = load("speaker_sawmod_slivers.msh", "mm")
    assert "welded" in str(mesh.repairs) and "needles" in str(mesh.repairs)
    assert quality(mesh.points, mesh.cells).min() > 1e-3 and parts(mesh).max() == 0
    assert kinds(mesh) == {"hole"} and all(np.allclose(hole.points[:, 2], 0.115) for hole in mesh.faults)
    assert not load("speaker_sawmod_slivers.msh", "mm", fill_holes=True).faults


def test_the_shark_is_oriented_and_its_extra_shells_reported(load):
    mesh = load("shark.stl")
    assert "turned" in str(mesh.repairs)
    assert (np.bincount(parts(mesh), areas_and_volumes(mesh.points, mesh.cells)[1]) > 0).all()
    assert [fault.kind for fault in mesh.faults].count("stray shell") == 14
    assert parts(load("shark.stl", drop_strays=True)).max() == 0


def test_unsewn_faces_become_a_closed_cube(load):
    cube = load("cube1000.igs")
    assert not cube.faults and (volume(cube), area(cube)) == pytest.approx((0.125, 1.5), rel=1e-5)


def test_an_assembly_is_fused(load):
    mesh = load("as1_assembly.stp")
    assert not mesh.faults and parts(mesh).max() == 0
    assert np.ptp(mesh.points, axis=0) == pytest.approx([0.2, 0.15, 0.084])
    assert set(mesh.patches) == {"nut", "rod", "bolt", "l-bracket", "plate"}
    assert sorted(np.concatenate(list(mesh.patches.values()))) == list(range(len(mesh.cells)))
