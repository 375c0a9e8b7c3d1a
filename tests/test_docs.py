"""The docs' TOML examples load, every site key is in them, and their links lead somewhere.

An example is part of a site file for the bundled town, unless the line above its fence says
otherwise: `<!-- example: KIND -->`, for a kind in LOADERS.
"""

import re
import textwrap
from pathlib import Path

import pytest

from pumpwright.models.errors import InputError
from pumpwright.models.files.toml import parse_toml, quote
from pumpwright.service.engineering.design_file import load_study
from pumpwright.service.engineering.station_file import load_station
from pumpwright.service.overrides.file import parse_overrides
from pumpwright.service.simulation.scenario import scenario_from_text
from pumpwright.service.simulation.targets import injections
from pumpwright.service.site.load import load_site, site_from_text
from pumpwright.service.site.root import SiteConfig
from pumpwright.service.site.schema import json_schema
from pumpwright.service.site.validate import validate

ROOT = Path(__file__).parent.parent
TOWN = ROOT / "service" / "examples" / "town"
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("deploy/**/*.md")])
EXAMPLE = re.compile(
    r"(?:<!-- example: (.*?) -->\s*)?```toml\n(.*?)^ *```", re.DOTALL | re.MULTILINE
)


def with_model(text, model):
    return f"model = {quote(str(model))}\n" + re.sub(r"(?m)^model *=.*", "", text)


def site_part(text, path, model=TOWN / "town.inp"):
    site_from_text(with_model(text, ROOT / model), path)


def keys_alone(text, path):
    validate(SiteConfig, parse_toml(with_model(text, "any.inp"), path), path)


def overrides(text, path):
    parse_overrides(text, path, load_site(TOWN / "town.toml"))


def scenario(text, path):
    injections(scenario_from_text(text, path), load_site(TOWN / "town.toml"), 86_400)


LOADERS = {
    "site": site_part,
    "keys": keys_alone,
    "overrides": overrides,
    "scenario": scenario,
    "station": lambda text, path: load_station(path),
    "design": lambda text, path: load_study(path),
}


def examples():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for found in EXAMPLE.finditer(text):
            line = text.count("\n", 0, found.start()) + 1
            kind = (found[1] or "site").split()
            yield pytest.param(kind, textwrap.dedent(found[2]), id=f"{page.name}:{line}")


@pytest.mark.parametrize(("kind", "text"), list(examples()))
def test_an_example_loads(tmp_path, kind, text):
    path = tmp_path / "example.toml"
    path.write_text(text, encoding="utf-8")
    LOADERS[kind[0]](text, path, *kind[1:])


@pytest.mark.parametrize("kind", LOADERS)
def test_a_wrong_example_would_be_noticed(tmp_path, kind):
    with pytest.raises(InputError):
        test_an_example_loads(tmp_path, [kind], "no_such_key = 1\n[end]\n")


def test_every_key_of_the_site_file_is_documented():
    schema = json_schema(SiteConfig)
    keys = {
        key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())
    }
    code = (re.findall(r"```.*?```|`[^`]*`", p.read_text("utf-8"), re.DOTALL) for p in PAGES)
    words = {word for spans in code for span in spans for word in re.findall(r"\w+", span)}
    assert sorted(keys - words) == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
