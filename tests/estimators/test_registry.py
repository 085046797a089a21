import pytest

from estimators import Estimator
from estimators.registry import BUILT_IN, estimator_class
from gridcore.errors import InputError

MINE = "from estimators import Estimator\nclass Mine(Estimator): pass\nclass Other: pass\n"


@pytest.fixture
def modules(tmp_path, monkeypatch):
    (tmp_path / "registry_mine.py").write_text(MINE)
    (tmp_path / "registry_broken.py").write_text("import registry_absent_dependency\n")
    installed = tmp_path / "plug-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: plug\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(
        "[pmu_testbed.estimators]\nplugged = registry_mine:Mine\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_name_is_an_estimator(name):
    assert issubclass(estimator_class(name), Estimator)


def test_a_class_is_found_by_module_and_by_entry_point(modules):
    assert estimator_class("registry_mine:Mine") is estimator_class("plugged")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("two-pass", "Did you mean 'two_pass'"),
        ("registry_mine.py:Mine", "not of the form module:Class"),
        ("registry_absent:Mine", "no module 'registry_absent'"),
        ("registry_broken:Mine", "importing 'registry_broken' failed.*registry_absent_dependency"),
        ("registry_mine:Mien", "Did you mean 'Mine'"),
        ("registry_mine:Other", "must be a subclass"),
    ],
)
def test_a_wrong_type_gets_its_cause(modules, name, message):
    with pytest.raises(InputError, match=message):
        estimator_class(name)
