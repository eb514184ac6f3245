"""Every fenced code block is run. The blocks of one page run in order, in one folder."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from focalis import core
from focalis.app.cli.main import build_parser, main
from manual.pages import PAGES
from manual.setups import SETUPS, small_survey

# Lines with these beginnings cannot be run here. Their shell syntax is checked, and any `focalis` line parsed.
NOT_RUN = {
    "make ": "it installs packages, and starts these tests or a window. test_mentions.py checks its target",
    "pip install ": "it needs the network. test_cli.py builds the wheel",
}
BATCH_JOB = "#SBATCH"  # a block with this needs SLURM; test_long_runs.py joins a scheduler on loopback


def _arguments(line, setup):
    """Return the arguments that a shell would pass to `focalis` for this line."""
    words = [setup.values.get(word, word) for word in shlex.split(line, comments=True)[1:]]
    return [str(one) for word in words for one in (sorted(Path().glob(word)) if "*" in word else [word])]


def _run_shell(text, setup):
    subprocess.run(["sh", "-n"], input=text, text=True, check=True)
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith("focalis "):
            words = _arguments(line, setup)
            build_parser().parse_args(words)
            until_idle = ["--idle-s", "0.5"] if words[0] == "watch" else []
            assert BATCH_JOB in text or main(words + until_idle) == 0, line
        else:
            assert BATCH_JOB in text or not line.split("#")[0].strip() or line.startswith(tuple(NOT_RUN)), line


def _load(language, text, setup):
    assert language in setup.files, f"nothing runs or loads this block of {language or 'no language'}:\n{text}"
    names = setup.files[language]
    Path(names.pop(0) if isinstance(names, list) else names).write_text(text, "utf-8")
    core.read_design("survey")
    assert main(["check", "survey"]) == 0


@pytest.mark.parametrize("page", [page for page in PAGES if page.blocks], ids=str)
def test_the_examples_work(page, request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    setup = SETUPS.get(str(page), small_survey)(request)
    for language, text in page.blocks:
        if language == "sh":
            _run_shell(text, setup)
        elif language == "python":
            exec(compile(text, str(page), "exec"), setup.names)
        elif language != "text":  # a diagram
            _load(language, text, setup)
    output = "".join(capsys.readouterr())
    assert not [pattern for pattern in setup.expected_output if not re.search(pattern, output)], output
    printed_rows = re.findall(r"(?m)^\| .* \|$", output)
    assert not [row for row in printed_rows if row not in page.text], "the page's table is not what its example prints"
    if setup.check:
        setup.check()


def test_every_setup_belongs_to_a_page_with_examples():
    assert set(SETUPS) <= {str(page) for page in PAGES if page.blocks}
