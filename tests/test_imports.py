import grimp
import numpy as np
from scipy.sparse.csgraph import connected_components


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checkers, count too."""
    graph = grimp.build_graph("bayes_mortality", cache_dir=None)
    modules = sorted(graph.modules - {"bayes_mortality"})
    imported = [graph.find_modules_directly_imported_by(module) for module in modules]
    _, groups = connected_components(
        np.array([[other in each for other in modules] for each in imported]), connection="strong"
    )
    assert [
        module for module, group in zip(modules, groups, strict=True) if np.sum(groups == group) > 1
    ] == []
