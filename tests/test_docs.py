import re
from pathlib import Path

from focalis import core
from focalis.app.cli.main import COMMANDS
from support import settings_page

DOCS = Path(__file__).parents[1] / "docs"


def test_the_settings_page_is_current():
    assert settings_page.PATH.read_text("utf-8") == settings_page.page()


def test_the_public_api_is_the_one_listed():
    rows = re.findall(r"(?m)^\| (`.*?) \|", (DOCS / "python.md").read_text("utf-8"))
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(core.__all__)
    assert all(getattr(core, name).__doc__ for name in core.__all__)


def test_every_command_is_listed():
    assert set(re.findall(r"(?m)^\| `focalis (\w+)", (DOCS / "commands.md").read_text("utf-8"))) == set(COMMANDS)
