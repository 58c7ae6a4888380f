"""No private name crosses a package. The order of the layers is checked by `lint-imports`."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# Public despite the underscore: the methods and fields of named tuples, and os._exit.
STANDARD_LIBRARY = {"_asdict", "_field_defaults", "_fields", "_make", "_replace", "_exit"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def module_name(root, file):
    return ".".join(file.relative_to(root).with_suffix("").parts)


def private_imports(root, file, tree):
    """The private names and modules that a file imports from another package of mcuq."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            paths = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.relative_to(root).parts[: -node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            paths = [[*start, *module, alias.name] for alias in node.names]
        else:
            continue
        for path in paths:
            private = [at for at, name in enumerate(path) if is_private(name)]
            if path[0] == "mcuq" and private:
                holder = root.joinpath(*path[: private[0]])
                if file.parent != (holder if holder.is_dir() else holder.parent):
                    yield ".".join(path)


def defined_names(tree):
    """The functions, classes, variables, fields and attributes of `self` that a file defines."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def crossings(root):
    """Each private import from another package, and each private attribute that its user's package does not define."""
    trees = {file: ast.parse(file.read_text("utf-8")) for file in sorted((root / "mcuq").rglob("*.py"))}
    defined = defaultdict(set)
    for file, tree in trees.items():
        defined[file.parent].update(defined_names(tree))
    offences = []
    for file, tree in trees.items():
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute) and is_private(node.attr)}
        foreign = sorted(used - defined[file.parent] - STANDARD_LIBRARY)
        offences += [f"{module_name(root, file)}: {name}" for name in (*private_imports(root, file, tree), *foreign)]
    return offences


def test_no_private_name_crosses_a_package():
    assert crossings(ROOT) == []


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("from mcuq.lower.solver import _LIMIT", "mcuq.lower.solver._LIMIT"),
        ("from ..lower.solver import _LIMIT", "mcuq.lower.solver._LIMIT"),
        ("import mcuq.lower._helpers", "mcuq.lower._helpers"),
        ("from mcuq.lower import solver\nsolver._LIMIT", "_LIMIT"),
        ("class Quick(Solver):\n    def run(self):\n        self._step()", "_step"),
    ],
)
def test_a_crossing_is_found_and_use_within_a_package_is_not(tmp_path, source, name):
    files = {
        "lower/solver.py": "_LIMIT = 1\nclass Solver:\n    def _step(self): ...",
        "lower/user.py": source,
        "upper/user.py": source,
    }
    for path, text in files.items():
        (tmp_path / "mcuq" / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "mcuq" / path).write_text(text)
    assert crossings(tmp_path) == [f"mcuq.upper.user: {name}"]
