"""When the tables of a 3D model are solved, and what is kept of them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from focalis.core.earth.model import EarthModel
from focalis.core.errors import Cancelled, InputError
from focalis.core.progress import Progress
from focalis.core.traveltimes import receiver_tables
from focalis.core.traveltimes.base import travel_times_in
from support.exact_times import layer, level_ground, survey_in

EARTH = EarthModel((layer(0, 3000),), topography=level_ground())
RECEIVERS_M = np.array([(300.0, -500.0, 0.0), (-1500.0, 100.0, 1500.0)])
SOURCE_M = np.array([100.0, 200.0, 900.0])


class Reports(Progress):
    def __init__(self):
        super().__init__()
        self.solved, self.notes = [], []

    def on_step(self, label, done, total):
        if done < total:
            self.solved.append(done)

    def on_note(self, message):
        self.notes.append(message)


@pytest.fixture
def survey(tmp_path):
    forget()
    return survey_in(EARTH, RECEIVERS_M, spacing_m=1500, folder=tmp_path / "cache/traveltimes")


def forget():
    """Empty the process's memory of tables, as starting anew does."""
    receiver_tables._recent.clear()


def reports_of(survey, near=None):
    travel_times_in(survey, near, reports := Reports()).times_s(SOURCE_M)
    return reports


def test_only_new_velocities_and_new_receivers_are_solved_for(survey):
    assert len(reports_of(survey).solved) == 2
    forget()
    faster = replace(survey, earth=EARTH.with_scaled_velocities(1.1, 1.1))
    assert not reports_of(replace(survey, earth=replace(EARTH.with_q(50), station_terms_s={"R0": (1, 2)}))).solved
    assert not reports_of(replace(survey, receivers=survey.receivers[1:])).solved
    assert not reports_of(faster, near=survey).solved
    assert len(reports_of(faster).solved) == 2
    moved = survey.receivers[0], replace(survey.receivers[1], depth_m=1400.0)
    assert len(reports_of(replace(survey, receivers=moved)).solved) == 1


def test_threads_that_want_the_same_tables_solve_them_once(survey):
    with ThreadPoolExecutor(4) as pool:
        assert sum(len(one.solved) for one in pool.map(reports_of, [survey] * 4)) == 2


@pytest.mark.parametrize("damage", [lambda data: data[:5000], lambda data: data[:-4096] + bytes(4096), lambda _: b""])
def test_a_damaged_file_is_made_again(survey, damage):
    reports_of(survey)
    forget()
    path = next(survey.table_options.folder.iterdir())
    path.write_bytes(damage(path.read_bytes()))
    reports = reports_of(survey)
    assert (len(reports.solved), reports.notes) == (1, [f"{path} was damaged, and is made again."])


def test_times_come_even_if_the_cache_cannot_be_written(survey, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert reports_of(survey).notes[0].startswith("Not cached")
    exact_s = np.linalg.norm(RECEIVERS_M - SOURCE_M, axis=1) / 3000
    np.testing.assert_allclose(travel_times_in(survey).times_s(SOURCE_M)[0, :, 0], exact_s, rtol=1e-5)


def test_cancelling_leaves_no_file(survey):
    (progress := Progress()).cancel()
    with pytest.raises(Cancelled):
        travel_times_in(survey, progress=progress).times_s(SOURCE_M)
    assert not survey.table_options.folder.exists()


def test_the_default_spacing_widens_to_fit_the_memory_and_a_stated_one_is_refused():
    tables = receiver_tables.receiver_tables(survey_in(EARTH, RECEIVERS_M, memory_bytes=4e6), Progress())
    assert 0.7e6 < sum(table.nodes.nbytes for table in tables) <= 2e6
    with pytest.raises(InputError, match="travel_time_spacing_m"):
        reports_of(survey_in(EARTH, RECEIVERS_M, memory_bytes=4e6, spacing_m=100))
    with pytest.raises(InputError, match="memory_gb"):
        reports_of(survey_in(EARTH, RECEIVERS_M, memory_bytes=1e5))
