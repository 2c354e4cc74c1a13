"""A copy of the package whose compiled modules are built with AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COPY = ROOT / "build" / "sanitized"
CHECKS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def build():
    """Compiles only what has changed. Returns the environment in which Python uses the copy."""
    ignore = shutil.ignore_patterns("*.so", "*.c", "__pycache__")
    shutil.copytree(ROOT / "streamrec", COPY / "streamrec", ignore=ignore, dirs_exist_ok=True)
    for file in [*COPY.glob("streamrec/**/*.py"), *COPY.glob("streamrec/**/*.pxd")]:
        if not (ROOT / file.relative_to(COPY)).exists():
            for stale in file.parent.glob(f"{file.stem}.*"):
                stale.unlink()
    subprocess.run([sys.executable, __file__], cwd=COPY, check=True)
    # The sanitizer must be loaded first, and must find C++'s exceptions when it is.
    libraries = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")
    ]
    return {
        **os.environ,
        "PYTHONPATH": str(COPY),
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:max_allocation_size_mb=2048",
        "UBSAN_OPTIONS": "print_stacktrace=1",
    }


def _compile():
    """Unoptimised, which builds several times faster and leaves out no access."""
    from Cython.Build import cythonize
    from setuptools import Extension, setup

    extensions = [
        Extension(
            ".".join(source.with_suffix("").parts),
            [str(source)],
            include_dirs=[str(source.parent)],
            depends=[str(header) for header in source.parent.glob("*.h")],
            extra_compile_args=["-O0", "-g1", "-w", "-Wno-psabi", *CHECKS],
            extra_link_args=CHECKS,
        )
        for source in sorted(Path("streamrec").rglob("*.py"))
        if source.read_bytes().startswith(b"# cython:")
    ]
    modules = cythonize(extensions, build_dir="build/cython", quiet=True)
    setup(packages=[], ext_modules=modules, script_args=["--quiet", "build_ext", "--inplace"])


if __name__ == "__main__":
    _compile()
