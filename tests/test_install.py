"""The wheel alone holds all that the main job needs."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_main_job_runs_from_a_wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    installed = tmp_path / "installed"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(installed)
    assert (installed / "udpsa_pandapower/py.typed").exists()
    script = "import udpsa_pandapower.cli.main as cli; print(cli.__file__); cli.main()"
    line = "certify cigre_mv --sgen 8 --mean 0.71 --sigma 0.071 --strict --report out.html"
    done = subprocess.run(
        [sys.executable, "-c", script, *line.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(str(installed))
    assert "CERTIFIED: adequately damped" in done.stdout
    assert "</html>" in (tmp_path / "out.html").read_text(encoding="utf-8")
