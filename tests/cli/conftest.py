import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from udpsa_pandapower.cli.main import main


@pytest.fixture
def udpsa_command(tmp_path, monkeypatch):
    """Runs the command in a folder with the shipped examples; returns stdout, or stderr on failure."""
    shutil.copytree(Path(__file__).parents[2] / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, exit_code=0):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        if exit_code == 2:
            assert not result.stdout
            return result.stderr
        if "--json" in line:
            return json.loads(result.stdout, parse_constant=pytest.fail)
        return result.stdout

    return run
