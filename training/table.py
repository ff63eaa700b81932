"""The text of the table, which `sktime_bsma/_auto/learnt.py` reads."""

import json
import re

from sktime_bsma._auto.learnt import Numbers

_DECIMALS = 3


def table_text(formulas: dict[tuple[str, str], Numbers], origin: dict) -> str:
    """Return JSON with each row on a line. `formulas` is by solver and step."""
    solvers: dict[str, dict] = {}
    for (solver, step), (names, blocks) in formulas.items():
        rounded = {name: block.round(_DECIMALS) for name, block in blocks.items()}
        solvers.setdefault(solver, {})[step] = Numbers(names, rounded).labelled(step)
    text = json.dumps(origin | {"solvers": solvers}, indent=1, allow_nan=False)
    return re.sub(r"\[[^\]]*\]", lambda row: json.dumps(json.loads(row[0])), text) + "\n"
