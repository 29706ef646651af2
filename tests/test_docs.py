"""The manual's examples work, its links lead somewhere, and it names every config key."""

import re
import tomllib
from pathlib import Path

import pytest

from prli_controller.config import plant, service, tuning
from prli_controller.config.load import parse_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("deploy/*/*.md"))]
# A fragment's tables replace those of this config.
MINIMAL = {
    "inputs": [{"name": "tilt", "min": -2, "max": 2, "start": 0}],
    "timing": {"interval": 0.02},
}


def blocks(language, pages):
    return [
        pytest.param(text, id=f"{page.stem}-{index}")
        for page in pages
        for index, text in enumerate(re.findall(f"```{language}\n(.*?)```", page.read_text(), re.S))
    ]


@pytest.mark.parametrize("text", blocks("toml", PAGES))
def test_config_examples_are_valid(text):
    tables = tomllib.loads(text)
    assert parse_config(MINIMAL | tables).model_fields_set >= set(tables)


def test_the_python_page_runs(tmp_path, capsys):
    import runpy

    script = tmp_path / "page.py"
    script.write_text(
        "\n".join(each.values[0] for each in blocks("python", [ROOT / "docs/python.md"]))
    )
    runpy.run_path(script)
    assert capsys.readouterr().out.split() == ["[0.7]", "[0.7]"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_every_key_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    tables = [
        plant.Cost,
        plant.Input,
        plant.Signal,
        service.Service,
        tuning.TimingTable,
        tuning.Dither,
    ]
    keys = {
        key
        for table in (*tables, tuning.OptimizerTable, tuning.Feasible)
        for key in table.model_fields
    }
    assert {key for key in keys if f"`{key}`" not in manual} == set()
