"""Imports go one way, in the order of docs/architecture.md."""

import ast

from .reference import ROOT

LAYERS = [
    "_version errors spelling checks limits sites operators matrix_operator operator_text convert problem structure",
    "state options clock run backend result circuits progress interrupts",
    "models", "solvers", "exact", "tn", "stabilizer", "routing", "hqc",
    "feasibility assemble engines schedules unused solve", "io", "studies",
    "api code_space encoding _public", "cli __main__ __init__",
]  # fmt: skip


def test_no_module_imports_from_a_later_layer():
    rank = {name: index for index, name in enumerate(" ".join(LAYERS).split())}
    for path in (ROOT / "lmpw_tn").rglob("*.py"):
        parts = path.relative_to(ROOT / "lmpw_tn").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    assert rank[name] <= rank[parts[0]], f"{path.name} imports {name}"
