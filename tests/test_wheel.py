import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("protos/livepath", "oracle/livepath_oracle", "daemon/livepath_daemon")


def test_the_wheel_holds_the_three_packages_whole_and_nothing_else(tmp_path):
    """Built by way of the source distribution, so that is whole too."""
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
        (entry_points,) = (name for name in archive.namelist() if "entry_points" in name)
        assert b"livepath = livepath_daemon.cli:main" in archive.read(entry_points)
    assert held == {
        file.relative_to((ROOT / package).parent).as_posix()
        for package in PACKAGES
        for file in (ROOT / package).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert {"livepath/v1/livepath.proto", "livepath/py.typed", "livepath_oracle/py.typed"} <= held
    assert "livepath_daemon/web/page/index.html" in held
