import csv
import os
import shutil

import networkx
import numpy as np
import pandas as pd
import pytest
from support import search

import mosslike
from mosslike import Model, Table
from mosslike.data.names import short_names

NAMES = ["<script>alert(1)</script>", "$x^$", "=1+1", "größe: a&b"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    counts = np.reshape([16, 1, 3, 0, 2, 0, 14, 3, 15, 2, 0, 0, 1, 13, 2, 17], (2, 2, 2, 2))
    table = Table.from_array(counts, NAMES, levels=[["=A1", "<b>$_$"]] * 4)
    folder = tmp_path_factory.mktemp("run")
    return folder, search(table, method="mcmc", chains=2, warmup=100, steps=200, out=folder)


def test_names_stay_text_in_csv_files_and_models_read_back(run):
    folder, result = run[0], run[1]["cbic"]
    for path in folder.rglob("*.csv"):
        for row in csv.reader(path.read_text("utf-8-sig").splitlines()):
            assert not any(field.startswith(("=", "+", "@")) for field in row)
    models = pd.read_csv(folder / "cbic" / "models.csv")["model"]
    assert Model(models[0], NAMES) == result.best
    np.testing.assert_allclose(mosslike.score(result.table, models)["cbic"], result.models["cbic"])


def test_long_names_are_shortened_and_stay_distinct():
    question = "How often does the {} thing happen to you at home?"
    names = ("age", "Q1: " + question, question.format("first"), question.format("other"))
    short = list(short_names(names).values())
    assert short[:2] == ["age", "Q1"]
    assert len(set(short)) == 4
    assert max(map(len, short)) < 30


def test_graphml(run):
    graph = networkx.read_graphml(run[0] / "bic" / "graph.graphml")
    assert list(graph) == NAMES
    edge = run[1]["bic"].edges.sort_values("probability").iloc[-1]
    assert graph.edges[edge["u"], edge["v"]]["weight"] == pytest.approx(edge["probability"])


@pytest.mark.slow
def test_the_report_in_a_browser(run):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = [
        "--headless",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    is_root = os.name == "posix" and os.geteuid() == 0
    for flag in flags + ["--no-sandbox"] * is_root:  # which Chromium's sandbox refuses
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as page:
        page.get((run[0] / "report.html").as_uri())
        assert NAMES[0] in page.find_element("tag name", "body").text
        assert page.execute_script("return document.scripts.length") == 1
        assert page.execute_script(
            "return [...document.images].every(i => i.naturalWidth && i.src.startsWith('data:'))"
        )
        table = page.find_element("xpath", "//table[.//button[text()='loglik']]")
        for descending in (False, True):
            table.find_element("xpath", ".//button[text()='loglik']").click()
            values = [
                float(cell.get_attribute("data-number"))
                for cell in table.find_elements("css selector", "td:nth-child(5)")
            ]
            assert len(set(values)) > 5
            assert values == sorted(values, reverse=descending)
        assert page.get_log("browser") == []
