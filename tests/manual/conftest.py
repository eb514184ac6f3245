import shutil
from datetime import timedelta

import pytest

from focalis import core
from support.slow_waves import slow_job
from support.surveys import configure


@pytest.fixture(scope="session")
def _small_survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    shot, _ = slow_job(folder, [2.0, 5.0], off_m=5)
    table = "name,time,north_m,east_m,depth_m\nfirst,{},{},{},{}\n"
    (folder / "shots.csv").write_text(table.format(shot.time - timedelta(seconds=0.5), *shot.position_m))
    # The commands need tensors. On so few channels a run would choose the onset stack, which gives none here.
    core.run(configure(folder, grid={"spacing_m": 20}, waves={"top_hz": 20}, search={"method": "bomp"}))
    return folder


@pytest.fixture
def survey(_small_survey, tmp_path, monkeypatch):
    """A processed project named `survey` in the working folder, with two events at four receivers.

    It has a table of shots, which its settings do not name.
    """
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(_small_survey, tmp_path / "survey")
