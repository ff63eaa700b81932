"""The kernels' disk cache, and life without a compiler."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import sktime_bsma
from sktime_bsma import BayesianSMAForecaster

PACKAGE = Path(sktime_bsma.__file__).parent

PROBE = """
from sktime_bsma._kernels.compile import kernel
from sktime_bsma._kernels.later import VALUE

@kernel
def probe():
    return VALUE

print(probe(), len(probe.stats.cache_hits))
"""


def run(script, folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def test_the_cache_serves_until_any_file_of_the_kernels_changes(tmp_path):
    kernels = tmp_path / "sktime_bsma/_kernels"
    kernels.mkdir(parents=True)
    for name in ("__init__.py", "compile.py"):
        shutil.copy(PACKAGE / "_kernels" / name, kernels)
    (tmp_path / "sktime_bsma/__init__.py").touch()
    (kernels / "probe.py").write_text(PROBE)

    def value_and_hits(value):
        (kernels / "later.py").write_text(f"VALUE = {value}")
        return run("import sktime_bsma._kernels.probe", tmp_path).strip()

    assert [value_and_hits(value) for value in (1, 1, 2)] == ["1 0", "1 1", "2 0"]


def test_a_disabled_compiler_is_named_and_is_no_failure_of_a_series():
    script = """
import numpy as np, sktime_bsma
panel = np.random.default_rng(0).normal(size=(2, 1, 30))
try:
    sktime_bsma.BayesianSMAForecaster(sp=4, on_error="warn").fit(panel)
except RuntimeError as error:
    print(error)
"""
    assert "Unset the environment variable NUMBA_DISABLE_JIT" in run(
        script, PACKAGE.parent, NUMBA_DISABLE_JIT="1"
    )


def test_a_fit_uses_one_blas_thread_and_gives_the_others_back(monkeypatch, airline):
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen, solve = set(), np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda a: seen.update(counts()) or solve(a))
    with threadpool_limits(2, "blas"):
        before = counts()
        BayesianSMAForecaster(d=1, D=1, random_state=0).fit(airline)
        assert (seen, counts()) == ({1}, before)


def outside_imports(source):
    names = [
        name
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in ([node.module] if hasattr(node, "module") else [a.name for a in node.names])
    ]
    return [n for n in names if n.startswith("sktime_bsma") and "._kernels" not in n]


def test_no_kernel_depends_on_anything_outside_the_key_of_its_cache():
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text()
        if path.parent.name == "_kernels":
            assert outside_imports(source) == [], path
        else:  # only that folder compiles
            assert not re.search(r"^ *@(\w*kernel|helper)$", source, re.M), path
    assert outside_imports("from sktime_bsma._papers.gibbs import X") == [
        "sktime_bsma._papers.gibbs"
    ]
