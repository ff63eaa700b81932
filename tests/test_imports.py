"""The imports keep to the table in docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import sktime_bsma

PACKAGE = Path(sktime_bsma.__file__).parent
PAGE = Path(__file__).parents[1] / "docs/architecture.md"
FILES = sorted(PACKAGE.rglob("*.py"))
WATCHED = {"sktime", "skpro", "pandas", "numba", "matplotlib", "holidays"}


def table():
    """From each room to its row's number, and the libraries that it may know."""
    rows = [line.split("|") for line in PAGE.read_text().split("\n## ")[0].splitlines()]
    return {
        room: (number, set(re.findall(r"\w+", row[3].lower())))
        for number, row in enumerate(row for row in rows if len(row) == 5)
        for room in re.findall(r"`(\w+)/?`", row[1] if number else "")
    }


def imports_of(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def breaches(room, source):
    rooms = table()
    row, libraries = rooms[room]
    return [
        ".".join(name)
        for name in imports_of(source)
        if (rooms[name[1]][0] < row if name[0] == "sktime_bsma" else name[0] in WATCHED - libraries)
    ]


def test_imports_point_down_the_table():
    found = {
        str(path): own
        for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}
        if (
            own := breaches(
                path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path.read_text()
            )
        )
    }
    assert found == {}


def test_a_breach_is_noticed():
    source = (
        "import sktime\nfrom sktime_bsma._reports import effects\nfrom sktime_bsma import _limits"
    )
    assert breaches("_fit", source) == ["sktime", "sktime_bsma._reports.effects"]


def test_no_file_imports_itself_by_way_of_others():
    paths = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in FILES}
    graph = {
        module: {
            each
            for name in imports_of(path.read_text())
            for each in (".".join(name), ".".join(name[:-1]))
            if each in paths
        }
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)
