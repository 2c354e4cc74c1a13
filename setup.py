"""Compiles the hot loops: every module whose first line is a `# cython:` directive."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

PACKAGE = Path("streamrec")


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent)],
        depends=[str(header) for header in source.parent.glob("*.h")],
        extra_compile_args=[
            "-O3",
            "-g0",
            "-fno-math-errno",
            "-fno-trapping-math",
            "-Wno-unused-function",
        ],
    )


compiled = [
    path for path in sorted(PACKAGE.rglob("*.py")) if path.read_bytes().startswith(b"# cython:")
]
setup(
    packages=find_packages(include=["streamrec", "streamrec.*"]),
    package_data={"": ["*.h", "*.pxd", "py.typed"]},
    ext_modules=cythonize([extension(path) for path in compiled], build_dir="build/cython"),
)
