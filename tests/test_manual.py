"""The scripts in examples/ run, links work in the Markdown, and the docs' limits are the code's.

The code on the pages runs when the site is built, in built_site/test_site.py.
"""

import importlib.util
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sktime_bsma
from sktime_bsma import _limits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
needs_peer = pytest.mark.skipif(
    not importlib.util.find_spec("statsforecast"), reason="needs the bench extra"
)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_api_page_is_complete():
    page = (ROOT / "docs/api.md").read_text()
    for module in (sktime_bsma, sktime_bsma.diagnostics, sktime_bsma.plotting):
        assert [name for name in module.__all__ if name not in page] == []
    stated = re.findall(r"\| ([\d,]+) \|$", page.split("## Limits")[1], re.MULTILINE)
    assert stated == [
        f"{each.most:,}" for each in vars(_limits).values() if isinstance(each, _limits.Limit)
    ]


@pytest.mark.parametrize(
    "public", [each for each in vars(sktime_bsma).values() if hasattr(each, "get_param_names")]
)
def test_the_api_page_names_every_parameter_and_member_of_an_estimator(public):
    ours = [each for each in public.__mro__ if each.__module__.startswith("sktime_bsma")]
    inherited = {member for each in public.__mro__ if each not in ours for member in vars(each)}
    members = {member for each in ours for member in vars(each) if not member.startswith("_")}
    quoted = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/api.md").read_text()))
    wanted = {*public.get_param_names(), *(members - inherited)}
    assert wanted - set(re.findall(r"\w+", quoted)) == set()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("quickstart.py", "Saved airline.png"),
        ("backtest.py --years 1 --models automatic SARIMAX", "MAPE"),
        ("half_hourly_demand.py --weeks 3 --draws 40", "Inside the 95% intervals"),
        ("papers/ismail.py", "inside: 6 of 6"),
        ("papers/ahmed.py --series 1 --sweeps 1500", "Multiplicative: True"),
        ("papers/amin.py --soil-csv series.csv --production-csv series.csv", "Table 9"),
        ("papers/smadi.py --series 3 --lengths 30", "Table 5"),
        ("papers/shaarawy.py --series 1 --lengths 200", "n = 200"),
        ("papers/coverage_study.py --series 1", "Future values"),
        ("benchmarks/accuracy.py --subset 2 --only ours", "tourism-quarterly: 2 series"),
        ("benchmarks/planted.py --series 2", "Kolmogorov"),
        ("pictures.py .", "Saved pooling.png"),
        (
            "benchmarks/fixed_orders.py accuracy stationary compare --subset 1 --series 1",
            "rival by 2 se",
        ),
        ("benchmarks/mixing.py --subset 1", "warned"),
        ("benchmarks/speed.py update papers", "Ismail"),
        ("benchmarks/wild.py library.csv library", "library: 3 windows"),
        (
            "benchmarks/frontier.py --library library.csv --short 1 --methods ours --plot f.png",
            "Saved",
        ),
        pytest.param("benchmarks/accuracy.py --subset 1 --cache .", "AutoETS", marks=needs_peer),
    ],
)
def test_examples(command, printed, monkeypatch, capsys):
    values = sktime_bsma.simulate_sarma(150, phi=0.5, Theta=0.3, sp=12, random_state=0)
    pd.DataFrame({"temp": values, "value": np.cumsum(values)}).to_csv("series.csv")
    texts = [" ".join(map(str, values[:length])) for length in (40, 20)]
    library = {"number": [1, 2], "period": [4, 1], "first": [3, 1], "values": texts}
    pd.DataFrame(library).to_csv("library.csv")
    script, *arguments = command.split()
    path = ROOT / "examples" / script
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    runpy.run_path(str(path), run_name="__main__")
    assert printed in capsys.readouterr().out
    if script == "pictures.py":
        drawn, kept = (folder.glob("*.png") for folder in (Path(), ROOT / "docs/pictures"))
        by_benchmarks = {"history.png"}
        assert {each.name for each in drawn} == {each.name for each in kept} - by_benchmarks


def test_the_cluster_example_pools_and_outlives_a_bad_series():
    options = ["--series", "8", "--workers", "1", "--check", "2"]
    command = [sys.executable, ROOT / "examples/many_series.py", *options]
    printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    assert "7 series forecast\nshop 0 was refused: y is infinite at 2021-05" in printed
    alone, pooled = map(int, re.findall(r"new shops, \w+: (\d+)%", printed))
    assert pooled < alone / 2
