import subprocess
import sys

import pytest
from live import ROOT

pytestmark = pytest.mark.slow

BUILT = (".pyc", ".so", ".c")


def test_a_built_package_carries_its_data_and_finds_its_plugins_and_unit(tmp_path):
    build = [sys.executable, "setup.py", "-q", "build_py", "--build-lib", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    files = (path for path in (ROOT / "streamrec").rglob("*") if path.is_file())
    wanted = [path.relative_to(ROOT) for path in files if path.suffix not in BUILT]
    assert [path for path in wanted if not (tmp_path / path).exists()] == []

    probe = (
        "from streamrec.files.bundled import bundled; print(bundled('plugins'), bundled('systemd'))"
    )
    found = subprocess.check_output([sys.executable, "-c", probe], cwd=tmp_path, text=True)
    packed = tmp_path / "streamrec" / "_bundled"
    assert found == f"{packed / 'plugins'} {packed / 'systemd'}\n"
    for name in ("plugins/actions.py", "systemd/streamrec.service", "config.toml"):
        assert (packed / name).read_bytes() == (ROOT / name).read_bytes()
