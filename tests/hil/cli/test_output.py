import re
import signal

import pytest
from rich.console import Console

from hil.cli import COMMANDS, output
from hil.cli.live import on_signal
from tests.hil.runs import command


@pytest.mark.parametrize("words", [(), *((name,) for name in COMMANDS)])
def test_help_shows_no_python_type(words):
    said = command(*words, "-h")
    assert said.status == 0 and "--help" in said.out
    assert not re.search(r"<(bool|int|float|str|path|list)|\[\[|\{", said.out)


def test_a_table_fits_a_terminal_of_80_columns_without_folding(monkeypatch):
    monkeypatch.setattr(output, "console", lambda: Console(width=80, highlight=False))
    said = command("cri", 4640, 6625, "--offset", 1)
    assert re.search(r"Tracked +Hit by .* offset % ", said.out) and " 61.48 " in said.out


def test_init_does_not_hide_a_bundled_config_behind_the_starter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = command("init", "soak")
    assert said.status == 2 and "hil init soak.yaml --from soak" in said.err
    assert 'hil run "my soak.yaml"' in command("init", "my soak.yaml", "--from", "soak").out


def test_without_a_terminal_a_bar_is_a_line_now_and_then(monkeypatch, capsys):
    times_s = iter([0, 10, 31, 31, 40])
    monkeypatch.setattr(output, "monotonic", lambda: next(times_s))
    with output.progress_bar("Sweeping", 8) as progress:
        for done in (1, 2, 3):
            progress(done)
    assert capsys.readouterr().err == "Sweeping: 2 of 8\n"


def test_a_kill_unwinds_like_ctrl_c_and_the_handler_is_restored():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), on_signal():
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == before
