"""Whatever is done to a file, our own parsers give a result or a `BnmError`, in bounded time and memory."""

import os
import time
import tracemalloc
from pathlib import Path

import pytest
from mesh.fuzzing import TEXTS, damaged, gmsh_samples, mesh_samples
from mesh.writers import IN_PROCESS

import bnm_bempp as bnm
from bnm_bempp.mesh.cad import iges, step
from bnm_bempp.mesh.cad.files import declared
from bnm_bempp.mesh.formats import files

SEEDS = int(os.environ.get("BNM_FUZZ_SEEDS", 20))  # For each sample.
# A sample takes milliseconds and well under a megabyte, so only a runaway can reach these.
MOST_CPU_SECONDS, MOST_BYTES = 10, 100e6

# A damaged file may load, with any of the notices that a sound file can give.
NOTICES = "was mended|no whole face|inside other solids|faces and solids|physical groups|a patch"
pytestmark = pytest.mark.filterwarnings(f"ignore:.*({NOTICES})", "error::RuntimeWarning")


def parse(path):
    """Load a mesh file. Of a CAD file, read and rewrite the text, as is done before Gmsh sees it."""
    if path.suffix not in files.CAD:
        return bnm.load_mesh(path)
    data = files.contents(path)
    with files.refusing(path, data):
        declared(files.CAD[path.suffix], data)
    if path.suffix == ".iges":
        return iges.normalised(data)
    return step.taken_apart(step.painted(step.with_plain_units(step.normalised(data)))[0])


def refusals(path, data):
    """How many damaged copies of a sound file are refused."""
    path.write_bytes(data)
    parse(path)
    count = 0
    for seed in range(SEEDS):
        path.write_bytes(damaged(data, f"{path.name} {seed}"))
        tracemalloc.start()
        start = time.process_time()
        try:
            parse(path)
        except bnm.BnmError:
            count += 1
        finally:
            seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert seconds < MOST_CPU_SECONDS and peak < MOST_BYTES, f"{path.name}, seed {seed}"
    return count


def test_mesh_files(tmp_path):
    for name, data in mesh_samples(tmp_path).items():
        assert refusals(tmp_path / name, data), name


def test_cad_text_and_the_groups_of_gmsh(gmsh, tmp_path):
    assert sum(refusals(tmp_path / name, data) for name, data in gmsh_samples(gmsh, tmp_path).items())


def test_every_parser_of_our_own_has_a_sample():
    suffixes = {Path(name).suffix for name in (*IN_PROCESS, *TEXTS)}
    assert all(suffixes & set(known.suffixes) for known in files.known_formats() if known.read)
