"""Compiles the hot loops: every module whose first line is a `# cython:` directive."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_py import build_py

PACKAGE = Path("streamrec")
BUNDLED = ["plugins/*.*", "systemd/*.service", "config.toml"]
DATA = [
    "*.h",
    "*.pxd",
    "py.typed",
    "*.flac",
    "*.css",
    "*.html",
    "*.js",
    "*.json",
    "rules/*",
    "page/*",
    "browser/*",
]


class BuildWithBundled(build_py):
    """Copies what stands beside the package into it, where `streamrec.bundled` looks."""

    def run(self) -> None:
        super().run()
        for pattern in [] if self.editable_mode else BUNDLED:
            for source in Path().glob(pattern):
                target = self.build_lib / PACKAGE / "_bundled" / source
                self.mkpath(str(target.parent))
                self.copy_file(str(source), str(target))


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
    package_data={"": DATA},
    cmdclass={"build_py": BuildWithBundled},
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize([extension(path) for path in compiled], build_dir="build/cython"),
)
