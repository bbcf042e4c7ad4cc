import subprocess
import sys
import zipfile

import pytest

from tests.support.programs import EXAMPLES, ROOT


def test_the_demo_in_a_wheel_finds_the_very_rules_of_the_example(tmp_path):
    builders = pytest.importorskip("hatchling.builders.wheel", reason="needs the dev extras")
    (wheel,) = builders.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as files:
        files.extractall(tmp_path / "site")
    script = "from combex_services.demo.rules import venue_rules; print(venue_rules())"
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site", text=True).strip()
    packaged = tmp_path / "site" / "combex_services" / "demo" / "venue.toml"
    assert found == str(packaged)
    assert packaged.read_bytes() == (EXAMPLES / "venue.toml").read_bytes()
