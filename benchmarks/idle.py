"""What listening to the default microphone costs. Keep the room quiet meanwhile.

python benchmarks/idle.py [SECONDS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import streamrec

SETTLE_SECONDS = 3


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    seconds = float(sys.argv[1]) if sys.argv[1:] else 30.0
    with tempfile.TemporaryDirectory() as folder:
        endpoint = f"ipc://{folder}/events"
        line = [sys.executable, "-m", "streamrec", "run", "--no-show", "--endpoint", endpoint]
        with streamrec.subscribe("status", endpoint=endpoint) as statuses:
            daemon = subprocess.Popen(line)
            try:
                next(status for status in statuses if status.state == "listening")
                time.sleep(SETTLE_SECONDS)
                capture = Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read_text()
                parts = {"daemon": daemon.pid, "capture": int(capture.split()[0])}
                before = {name: cpu_seconds(pid) for name, pid in parts.items()}
                time.sleep(seconds)
                loads = {
                    name: (cpu_seconds(p) - before[name]) / seconds for name, p in parts.items()
                }
            finally:
                daemon.terminate()
                daemon.wait()
    for name, load in {**loads, "together": sum(loads.values())}.items():
        print(f"{name}: {load:.2%} of a core")


if __name__ == "__main__":
    main()
