"""The demo cut down to a part of its first stage, for tests that need not process all of it."""

import shutil
from importlib.resources import files


def shorten_demo(monkeypatch, folder, pumping_s, event_count):
    """Make the demo one stage with two shots, keeping the changed tables in `folder`. Three events overlap others."""
    tables = folder / "demo"
    shutil.copytree(files("focalis.resources") / "demo", tables)
    for name, rows in (("stages.csv", 1), ("shots.csv", 2)):
        text = "".join((tables / name).read_text().splitlines(keepends=True)[: 1 + rows])
        (tables / name).write_text(text.replace(":55Z", f":{5 + pumping_s:02}Z"))
    monkeypatch.setattr("focalis.core.pipeline.demo.files", lambda _: folder)
    monkeypatch.setattr("focalis.core.synthetic.fracturing._EVENTS_PER_STAGE", event_count - 3)
