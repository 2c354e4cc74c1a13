"""Compiles the hot loops: every module whose first line is a `# cython:` directive."""

import compileall
import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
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
    "en-us/*",
    "page/*",
    "browser/*",
]


class BuildWithBundled(build_py):
    """Copies what stands beside the package into it, where `streamrec.files.bundled` looks."""

    def run(self) -> None:
        super().run()
        # pip compiles the bytecode of a normal install. Here Python may be unable to store it, and
        # would compile it at every start.
        if self.editable_mode:
            compileall.compile_dir(PACKAGE, quiet=1)
        for pattern in [] if self.editable_mode else BUNDLED:
            for source in Path().glob(pattern):
                target = self.build_lib / PACKAGE / "_bundled" / source
                self.mkpath(str(target.parent))
                self.copy_file(str(source), str(target))


class BuildFromCython(build_ext):
    """Translates to C only when that is to be compiled, since it takes half a minute."""

    def run(self) -> None:
        translated = cythonize(self.extensions, build_dir="build/cython")
        for module, in_c in zip(self.extensions, translated, strict=True):
            module.sources = in_c.sources
        super().run()


def require_build_tools() -> None:
    """Says what is missing now, before pip has fetched and built all the rest."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    python = "python{}.{}".format(*sys.version_info)
    missing = {}
    if not shutil.which(compiler):
        missing[f"a C compiler ({compiler})"] = "gcc libc6-dev"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing["Python's headers"] = f"{python}-dev"
    if missing:
        sys.exit(
            f"streamrec is compiled as it is installed, and needs {' and '.join(missing)}.\n"
            f"On Debian or Ubuntu: sudo apt install {' '.join(missing.values())}"
        )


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
            "-fopenmp-simd",
            "-Wno-unused-function",
        ],
    )


require_build_tools()
compiled = [
    path for path in sorted(PACKAGE.rglob("*.py")) if path.read_bytes().startswith(b"# cython:")
]
setup(
    packages=find_packages(include=["streamrec", "streamrec.*"]),
    package_data={"": DATA},
    cmdclass={"build_py": BuildWithBundled, "build_ext": BuildFromCython},
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=[extension(path) for path in compiled],
)
