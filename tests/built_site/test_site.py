"""The site builds, which runs every example in the manual, and a broken page fails the build.

The build is the longest test. This folder's name sorts first, so that it starts first.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sktime_bsma

ROOT = Path(__file__).parents[2]
FAULTS = {
    "[a page](absent.md)": "absent",
    "[a heading](index.md#no-such-heading)": "no-such-heading",
    "![a picture](pictures/undrawn.png)": "undrawn.png",
    "{class}`sktime_bsma.Unwritten`": "Unwritten",
    r"$\unheardof{x}$": "unheardof",
    "```python\nimport warnings\n\nwarnings.warn('careless')\n```": "careless",
}
SOUND_PAGE = r"""# Sound

```python
import matplotlib.pyplot as plt

print("six times seven is")
6 * 7
plt.figure()
```

![A stand-in](pictures/fan.png)

$$\sigma^2$$
"""


def copy_manual(folder):
    shutil.copytree(ROOT / "docs", folder / "docs", ignore=shutil.ignore_patterns("_drawn"))
    shutil.copytree(ROOT / "examples", folder / "examples")
    for file in ROOT.iterdir():
        if file.is_file():
            shutil.copy(file, folder)


def build(folder):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "docs", "site"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_site_builds_with_its_examples_and_fetches_nothing(tmp_path):
    copy_manual(tmp_path)
    result = build(tmp_path)
    assert result.returncode == 0, result.stderr

    site = tmp_path / "site"
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        if "```python" in page.read_text(encoding="utf-8"):
            name = "index" if page.stem == "README" else page.stem
            assert 'class="example' in (site / f"{name}.html").read_text(encoding="utf-8"), name
    index = (site / "searchindex.js").read_text(encoding="utf-8")
    for module in (sktime_bsma, sktime_bsma.diagnostics, sktime_bsma.plotting):
        assert [name for name in module.__all__ if f"{module.__name__}.{name}" not in index] == []
    for page in site.rglob("*.html"):
        remote = r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//'
        assert not re.search(remote, page.read_text(encoding="utf-8")), page.name


def test_faults_fail_the_build_and_a_sound_page_shows_its_output(tmp_path):
    copy_manual(tmp_path)
    for page in (tmp_path / "docs").glob("*.md"):
        if page.stem != "index":
            page.unlink()
    (tmp_path / "README.md").write_text("# Front\n")
    (tmp_path / "docs/api.md").write_text(SOUND_PAGE)
    (tmp_path / "docs/faulty.md").write_text("\n\n".join(["# Faulty", *FAULTS]))
    result = build(tmp_path)

    assert result.returncode != 0
    assert [word for word in FAULTS.values() if word not in result.stderr] == []
    assert "api.md" not in result.stderr
    sound = (tmp_path / "site/api.html").read_text(encoding="utf-8")
    for shown in ("</span>six times seven is\n", "</span>42\n", "_images/api-1.png", "<msup>"):
        assert shown in sound
    assert "fan.png" not in sound
