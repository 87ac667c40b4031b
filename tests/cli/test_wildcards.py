import json
import os

from support.files import views, write_mrc

from tiltwright.cli import main
from tiltwright.cli.wildcards import expanded


def test_patterns_that_no_shell_expanded_become_their_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("b[1].mrc", "a.mrc", "-60to60.mrc"):
        write_mrc(tmp_path / name, views())
    assert expanded(["batch", "*.mrc", "x?.st", "--out", "*"]) == [
        *("batch", f".{os.sep}-60to60.mrc", "a.mrc", "b[1].mrc"),
        *("x?.st", "--out", "*"),
    ]
    assert main(["info", str(tmp_path / "b[1].*"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["name"] == "b[1]"
