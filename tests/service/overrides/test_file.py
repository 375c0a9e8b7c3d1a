from datetime import UTC, datetime

import pytest

from pumpwright.models.errors import InputError
from pumpwright.service.overrides.file import parse_overrides, read_overrides
from pumpwright.service.overrides.orders import orders_at
from tests.support.rig import site_text
from tests.support.sites import make_site

WHOLE = """\
[[override]]
name = "Révision"
pump = "P1"
state = "out_of_service"
start = 2026-07-01T08:00:00
end = 2026-07-01T16:00:00

[[override]]
mode = "off"

[[override]]
mode = "auto"
station = "S"

[end]"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("site"), site_text('timezone = "Europe/Berlin"'))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_alike_however_it_was_saved(encoding, site, tmp_path):
    path = tmp_path / "overrides.toml"
    path.write_text(WHOLE, encoding=encoding, newline="\r\n")
    first = read_overrides(path, site)[0]
    assert (first.name, first.start) == ("Révision", datetime(2026, 7, 1, 6, tzinfo=UTC))


def test_no_part_of_a_file_passes_for_the_whole(site):
    for length in range(len(WHOLE)):
        with pytest.raises(InputError):
            parse_overrides(WHOLE[:length], site.path, site)


@pytest.mark.parametrize(("hour", "out"), [(5, False), (6, True), (13, True), (14, False)])
def test_an_override_holds_from_its_start_until_its_end(hour, out, site):
    overrides = parse_overrides(WHOLE, site.path, site)
    orders = orders_at(datetime(2026, 7, 1, hour, tzinfo=UTC), overrides, site, known=True)
    assert orders.out_of_service("P1") == out
    assert (orders.mode, orders.modes) == ("off", {"S": "auto"})


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('pump = "p1"\nstate = "on"', 'Did you mean "P1"'),
        ('pump = "P1"', "asks nothing"),
        ('pump = "P1"\nstate = "open"', 'cannot be "open"'),
        ('pump = "P1"\nspeed = 90', "cannot run at 90"),
        ('pump = "P1"\nstate = "off"\nspeed = 1', "has no speed"),
        ('pump = "P1"\nstate = "on"\ntank = "T"', "about pump and tank"),
        ('pump = "P1"\nstate = "on"\nstation = "S"', "does not go with pump"),
        ('valve = "L1"\nstate = "shut"', "does not command"),
        ('tank = "T"\nmin_level_m = 6', "outside tank"),
        ('tank = "T"\nmin_level_m = 3\nmax_level_m = 2', "min below max"),
        ('tank = "T"\nmax_level_m = 2\ntarget_level_m = 3', "outside the band"),
        (
            'mode = "off"\nstart = 2026-01-02T00:00:00\nend = 2026-01-01T00:00:00',
            "before it starts",
        ),
        ('mode = "off"\nend = 18', "not a date"),
        ('mode = "off"\nend = 9999-12-31T23:59:59', "year is out of range"),
        ('name = "empty"', "about nothing"),
    ],
)
def test_a_mistake_is_named_with_its_line(entry, words, site):
    with pytest.raises(InputError, match=words) as caught:
        parse_overrides(f"[[override]]\n{entry}\n[end]\n", site.path, site)
    assert "line" in caught.value.place
