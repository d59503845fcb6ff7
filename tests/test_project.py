"""The wheel, the docs' examples and the experiments all work."""

import doctest
import html
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import ROOT, case, shared

import mosslike
from mosslike.runtime import cache

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in mosslike.__all__:
        assert getattr(mosslike, name).__doc__
        assert re.search(rf"`{name}\b", reference), name


@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links_in_the_docs(page, cli):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, page.name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(test).failed == 0
    for command in re.findall(
        r"^mosslike ((?:fit|face|describe) (?:rochdale|czech) .*)", text, re.MULTILINE
    ):
        cli(*shlex.split(command, comments=True))


def test_the_readme_quotes_the_report_of_its_own_command(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    readme = PAGES[0].read_text("utf-8")
    cli("search", ROOT / re.search(r"^mosslike search (\S+csv)", readme, re.M)[1], "--workers", 1)
    page = html.unescape((tmp_path / "mosslike-results" / "report.html").read_text("utf-8"))
    quotes = " ".join(re.findall(r"^> ?(.*)", readme, re.M)).split("…")
    for quote in (part.strip() for text in quotes for part in text.split("  ")):
        assert quote in page
    assert len(quotes) > 1


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout_with_no_home(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    (tmp_path / "file").touch()  # nothing can be made below a file, even by root
    environment = {name: os.environ[name] for name in {"SYSTEMROOT", "TEMP"} & os.environ.keys()}
    environment |= {
        "USERPROFILE": str(tmp_path / "file" / "home"),
        "HOME": str(tmp_path / "file" / "home"),
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "1",
        "MOSSLIKE_CACHE": str(cache.root()),
    }
    before = set(site.rglob("*"))
    arguments = ["search", "rochdale", "--steps", "100", "--warmup", "100", "--workers", "1"]
    program = (
        f"import mosslike.cli as cli; assert cli.__file__.startswith({str(site)!r}); cli.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert all(re.match("note: |warning: c?BIC", line) for line in done.stderr.splitlines())
    assert (tmp_path / "mosslike-results" / "report.html").exists()
    assert set(site.rglob("*")) == before


def test_an_unwritable_cache_gives_way_to_a_temporary_one(tmp_path, monkeypatch):
    from mosslike.runtime.cache import writable_folder

    (tmp_path / "file").touch()
    monkeypatch.setenv("MOSSLIKE_CACHE", str(tmp_path / "file" / "cache"))
    assert os.access(writable_folder("kernels"), os.W_OK)


# Some scripts, the data that they need, a table that they write, and what must hold of it.
EXPERIMENTS = [
    ("rochdale", None, "rochdale/cbic/models.csv", "abs(cbic.max() - 985.34) < 0.01"),
    ("grids", None, "grids/grid10x10.csv", "mean_face_dimension <= 281 and on_face >= 0"),
    ("agreement", None, "agreement/summary.csv", "faults == 0 and tables > 0"),
    ("laplace", None, "laplace/summary.csv", "0 <= sd_of_error <= range_of_error"),
    ("size", None, "size/summary.csv", "bootstrap.mean() < 0.3"),
    ("population_coverage", None, "coverage/coverage.csv", "coverage > 0.5 > too_low + too_high"),
    ("clusters", None, "clusters/summary.csv", "`true` == 2"),
    ("effect_coverage", None, "effect-coverage/summary.csv", "covered >= best_model_covered"),
    ("nltcs", "nltcs.csv", "nltcs/seeds.csv", "gap_to_bic < 0.5"),
    ("nltcs_graphical nltcs_face", "nltcs.csv", "nltcs-face/sets.csv", "rank <= cells"),
    ("senate", "voteview", "senate/bic/edges.csv", "0 <= probability <= 1"),
    ("study", "nltcs.csv", "study/summary.csv", "0 < brier.mean() < 0.5"),
    ("validate", "nltcs.csv", "validate/nltcs.csv", "loglik < 0 and common_cases <= cases"),
    ("real", "real", "real/record.csv", "-50 < above_record < 0.05 and not untrue"),
    ("no_options", "real", "no-options/summary.csv", "cbic_verdict == 'withheld' and not late"),
    ("optima", "optima", "optima/summary.csv", "abs(short_by) < 30"),
    ("verdicts", "real", "verdicts/summary.csv", "error < 0.2"),
    ("ablation", "real", "ablation/summary.csv", "last <= best <= -1515.9"),
    ("blanks", "real", "blanks/summary.csv", "`true` == 3"),
    ("ordered", "real", "ordered/summary.csv", "found.max() == true_edges.max()"),
    ("stability", "real", "stability/summary.csv", "failed_by_stability <= kept_by_stability"),
    ("false_links", None, "false-links/summary.csv", "any_false == (defaults == 'earlier')"),
    ("known_graphs", "real", "known-graphs/stability.csv", "failed_true <= stable_true"),
    ("density", "benchmark", "density/summary.csv", "8 < loss < 25 * 0.693"),
    ("bench", None, "bench/commands.csv", "seconds > 0"),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
@pytest.mark.parametrize(
    ("scripts", "data", "written", "truth"),
    [case(*row, extended=bool(row[1]) or row[0] == "bench", id=row[0]) for row in EXPERIMENTS],
)
def test_a_quick_run_of_each_experiment(scripts, data, written, truth, tmp_path, monkeypatch):
    if data:
        shared(data)
    if scripts == "bench" and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    if scripts == "bench":
        pytest.importorskip("resource", reason="the benchmark measures memory as POSIX does")
    monkeypatch.syspath_prepend(ROOT / "experiments")
    for script in scripts.split():
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--results", str(tmp_path)])
        runpy.run_path(str(ROOT / "experiments" / f"{script}.py"), run_name="__main__")
    frame = pd.read_csv(tmp_path / written)
    assert len(frame) and np.all(frame.eval(truth, engine="python")), frame


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_an_experiment_does_not_set_its_own_earlier_figures_aside(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {"ranks.png": b"new"})
    (folder := tmp_path / "rochdale").mkdir()
    (folder / "ranks.png").write_text("of a run that git does not hold")
    monkeypatch.setattr(sys, "argv", ["rochdale", "--quick", "--results", str(tmp_path)])
    runpy.run_path(str(ROOT / "experiments" / "rochdale.py"), run_name="__main__")
    assert [path.read_text() for path in folder.glob("ranks*")] == ["new"]
