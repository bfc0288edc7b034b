"""No files of the package import each other in a circle, not even for types or inside functions."""

import grimp

# Expressions nest, so the files that evaluate their parts call each other.
EVALUATOR = {
    f"ccdsl.frontend.elaborate.{name}"
    for name in (
        *("conditions", "domains", "expressions", "functions", "layouts", "reading", "references", "resolution"),
        *(
            "counting",
            "factors",
            "joins",
            "patterns",
            "reading_sets",
            "set_functions",
            "set_literals",
            "sets",
            "sources",
            "statistic_calls",
            "levels",
            "tuples",
        ),
    )
}


def import_cycles(package: str) -> list[set[str]]:
    """The strongly connected components of the import graph that hold more than one module."""
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {module: _loaded_by(module, graph) for module in graph.modules}
    reachable = {module: _reachable_from(module, imports) for module in imports}
    components = {frozenset(other for other in reachable[module] if module in reachable[other]) for module in imports}
    return sorted((set(component) for component in components if len(component) > 1), key=min)


def _loaded_by(module: str, graph: grimp.ImportGraph) -> set[str]:
    """What a module imports, and the `__init__.py` of each other package that Python runs on the way there."""
    imported = graph.find_modules_directly_imported_by(module)
    return imported | ({package for other in imported for package in _packages_of(other)} - _packages_of(module))


def _packages_of(module: str) -> set[str]:
    parts = module.split(".")
    return {".".join(parts[:length]) for length in range(1, len(parts))}


def _reachable_from(start: str, imports: dict[str, set[str]]) -> set[str]:
    seen, waiting = {start}, [start]
    while waiting:
        new = imports[waiting.pop()] - seen
        seen |= new
        waiting += new
    return seen


def test_the_only_import_cycle_is_the_expression_evaluator():
    assert import_cycles("ccdsl") == [EVALUATOR]
