import locale
import os

import pytest
from epanet import toolkit as en

from pumpwright.models.errors import InputError
from pumpwright.models.hydraulics.network import load_network
from pumpwright.models.hydraulics.project import solving
from pumpwright.models.hydraulics.zones import find_stations, find_zones
from pumpwright.models.planning.verify import evaluate
from tests.support.problems import network_of, problem_of
from tests.support.sites import MODEL


def in_units(folder, units):
    (folder / "source.inp").write_text(MODEL)
    handle = en.createproject()
    with solving():
        en.open(handle, str(folder / "source.inp"), os.devnull, "")
        en.setflowunits(handle, getattr(en, units))
        en.saveinpfile(handle, str(folder / "converted.inp"))
    en.deleteproject(handle)
    return (folder / "converted.inp").read_text()


@pytest.mark.parametrize("units", ["GPM", "CFS", "MGD", "CMH", "MLD"])
def test_any_units_give_the_same_day(tmp_path, units):
    metric = evaluate(problem_of(tmp_path, links={}), {})
    problem = problem_of(tmp_path, in_units(tmp_path, units), links={})
    assert problem.network.tanks["T"].area_m2 == pytest.approx(314.16, rel=1e-4)
    assert problem.network.controls[0].value == pytest.approx(2.5, rel=1e-4)
    assert evaluate(problem, {}).energy_kwh == pytest.approx(metric.energy_kwh, rel=2e-3)


@pytest.mark.parametrize(("units", "rated_kw"), [("LPS", 20), ("GPM", 20 * 0.7457)])
def test_a_pump_of_constant_power_gives_the_water_that_power(tmp_path, units, rated_kw):
    model = MODEL.replace("P1 R J1 HEAD head", "P1 R J1 POWER 20").replace("LPS", units)
    plan = evaluate(problem_of(tmp_path, model, links={}), {})
    assert max(plan.power_kw["P1"]) * 0.75 == pytest.approx(rated_kw, rel=5e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_accents_in_the_path_and_the_ids_load(tmp_path, encoding):
    path = tmp_path / "réseau à l'est.inp"
    path.write_bytes(MODEL.replace("J2", "Église").replace("\n", "\r\n").encode(encoding))
    assert load_network(path).junctions["Église"].has_demand


@pytest.mark.parametrize(
    ("right", "wrong", "says"),
    [("L2 J2 T", "L2 J2 X", "undefined node X"), ("J2 20 20", "J2 20,5 20", "decimal point")],
)
def test_a_fault_in_the_model_is_named_with_its_line(tmp_path, right, wrong, says):
    line = MODEL[: MODEL.index(right)].count("\n") + 1
    with pytest.raises(InputError, match=f"model.inp: line {line}: .*{says}"):
        network_of(tmp_path, MODEL.replace(right, wrong))


def test_opening_models_leaks_no_files_and_leaves_the_locale(tmp_path):
    network, numeric = network_of(tmp_path), locale.setlocale(locale.LC_NUMERIC)
    before = len(os.listdir("/dev/fd"))
    for _ in range(50):
        network.open().close()
    assert len(os.listdir("/dev/fd")) <= before
    assert locale.setlocale(locale.LC_NUMERIC) == numeric


def test_a_volume_curve_that_starts_at_the_lowest_level_has_no_double_point(tmp_path):
    model = MODEL.replace("T 50 3 0 5 20 0", "T 50 11 10 35 20 0 shape").replace("LPS", "GPM")
    model = model.replace("head 40 45", "head 40 45\nshape 10 0\nshape 20 900\nshape 35 3000")
    levels = [level for level, _ in network_of(tmp_path, model).tanks["T"].volumes]
    assert levels == pytest.approx([3.048, 6.096, 10.668])


def test_zones_and_stations_come_from_the_model(tmp_path):
    network = network_of(tmp_path)
    (town,) = (zone for zone in find_zones(network) if zone.tanks)
    assert (set(town.junctions), town.tanks, town.inlets) == ({"J1", "J2"}, ("T",), ("P1", "P2"))
    assert list(find_stations(network).values()) == [("P1", "P2")]
