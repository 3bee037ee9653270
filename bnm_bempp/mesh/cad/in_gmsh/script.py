"""Run a Gmsh .geo script, in the child process."""

from pathlib import Path

from .session import gmsh, set_options, start


def mesh_script(path: str, size: float | None, order: int) -> bytes:
    """The script's boundary as a .msh file. `size` is in the script's own unit."""
    start()
    gmsh.open(path)
    if size is not None:
        set_options({"Mesh.MeshSizeMax": size})
    if order > 1:
        set_options({"Mesh.ElementOrder": order})
    solids = gmsh.model.getEntities(3)
    gmsh.model.mesh.generate(3 if len(solids) > 1 else 2)  # Solids show which faces are inner ones.
    set_options({"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1, "Mesh.SaveAll": bool(solids)})
    gmsh.write("script.msh")
    return Path("script.msh").read_bytes()
