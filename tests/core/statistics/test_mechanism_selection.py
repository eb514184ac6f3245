import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.store import Store
from focalis.core.statistics.selection import EventFilter, with_derived_columns
from support.catalogs import write_project
from support.mechanism_kinds import MECHANISMS, events_of_every_kind


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return core.open_project(write_project(tmp_path_factory.mktemp("kinds"), events=events_of_every_kind()))


@pytest.fixture(scope="module")
def table(project):
    with Store(project.catalog_path) as store:
        return with_derived_columns(store.table_since(EventTable.empty()), project.survey)


def test_every_kind_of_mechanism_gives_a_tensor_to_draw(table):
    assert table.has_mechanism.tolist() == [True] * 6 + [False]
    for mechanism, elements in zip(list(MECHANISMS.values())[:6], table.unit_tensors, strict=False):
        matrix = (mechanism.tensor or core.MomentTensor.from_fault(*mechanism.plane, mw=0)).matrix
        assert core.MomentTensor(*elements).matrix == pytest.approx(matrix / np.linalg.norm(matrix))
    assert np.isnan(table.unit_tensors[6]).all() and np.isnan(table.tensors[0]).all()
    assert EventTable.empty().unit_tensors.shape == (0, 6)


def test_events_are_selected_by_the_quality_and_the_method_of_their_mechanism(table):
    def names(**conditions):
        return table["name"][EventFilter(**conditions).rows(table)].tolist()

    assert names(min_quality="b") == ["motions", "full", "shear"]
    assert names(min_quality="D") == list(MECHANISMS)[:6]
    assert names(text="amplitudes", min_quality="A") == ["full"]
    with pytest.raises(core.InputError, match="'E' is not a quality"):
        names(min_quality="E")


def test_statistics_count_the_mechanisms(project, capsys):
    statistics = core.catalog_statistics(project)
    assert statistics.mechanism_counts["amplitudes"] == {"A": 1, "B": 1, "C": 0, "D": 0, "ungraded": 0}
    assert (statistics.mechanism_events, statistics.mechanism_counts["bomp"]["ungraded"]) == (6, 1)
    assert main(["stats", str(project.folder)]) == 0
    assert "significant for 1 of the 2 tensors tested" in " ".join(capsys.readouterr().out.split())


def test_a_missing_or_ambiguous_mechanism_is_no_reason_for_review(table):
    assert not table["review_flags"].any()
