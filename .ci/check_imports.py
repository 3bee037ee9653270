"""Fail if modules of the package import one another in a circle.

Imports inside functions and under `TYPE_CHECKING` count like any other. The order of the folders is a
separate check, import-linter's contract in pyproject.toml.
"""

import sys

import grimp

PACKAGE = "bnm_bempp"
# The only upward calls: the shortcuts from a `Solution` to its picture and to its PyVista data.
ALLOWED = (
    (f"{PACKAGE}.solver.solution", f"{PACKAGE}.viewing.plot"),
    (f"{PACKAGE}.solver.solution", f"{PACKAGE}.export.surfaces"),
)


def circles(graph: grimp.ImportGraph) -> list[tuple[str, ...]]:
    """The shortest circle through each import that lies on one, as its modules in order."""
    found = set()
    for module in graph.modules:
        for imported in graph.find_modules_directly_imported_by(module) - {module}:
            if chain := graph.find_shortest_chain(imported, module):
                first = chain.index(min(chain))
                found.add(chain[first:] + chain[:first])
    return sorted(found)


def main(package: str = PACKAGE) -> int:
    graph = grimp.build_graph(package, exclude_type_checking_imports=False, cache_dir=None)
    for importer, imported in ALLOWED:
        if {importer, imported} <= graph.modules:
            graph.remove_import(importer=importer, imported=imported)
    found = circles(graph)
    for circle in found:
        print(
            "Import circle:", " -> ".join(name.removeprefix(f"{package}.") for name in (*circle, circle[0]))
        )
    if not found:
        print(f"No import circle among {len(graph.modules)} modules.")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
