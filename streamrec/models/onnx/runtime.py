"""ONNX Runtime, set up as every network here needs it."""

import logging
import os
from functools import cache
from pathlib import Path
from typing import Any

CPU = "CPUExecutionProvider"
CUDA = "CUDAExecutionProvider"

log = logging.getLogger(__name__)


def import_runtime() -> Any:
    # The official builds report usage to their maker unless this is set before they load.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    return onnxruntime


def choose_provider(gpu: bool) -> str:
    """CUDA if a GPU is wanted and ONNX Runtime has one, and otherwise the CPU."""
    if not gpu:
        return CPU
    if CUDA in import_runtime().get_available_providers():
        return CUDA
    log.warning("ONNX Runtime finds no GPU, so the CPU is used; pip install onnxruntime-gpu")
    return CPU


def open_graph(path: Path, threads: int = 1, provider: str = CPU) -> Any:
    """Open an `InferenceSession`. Many threads may run it at once, and it releases the GIL."""
    runtime = import_runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # It would keep a plan for every length of window.
    options.enable_cpu_mem_arena = False  # It would keep all that the longest window took.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    # Without VNNI, the fastest 8-bit product on x86 overflows, so use the slower, safe one.
    if not _has_vnni():
        options.add_session_config_entry("session.x64quantprecision", "1")
    return runtime.InferenceSession(path, options, list(dict.fromkeys((provider, CPU))))


@cache
def _has_vnni() -> bool:
    try:
        return "avx512_vnni" in Path("/proc/cpuinfo").read_text()
    except OSError:
        return False
