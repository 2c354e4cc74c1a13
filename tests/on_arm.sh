#!/bin/sh
# Builds streamrec for 64-bit ARM in build/arm. Then, under qemu-user, runs the kernels' tests and
# compares a transcript with this machine's. It needs Debian on x86: use `make test-arm`.
set -eu
bin=$1
arm=$PWD/build/arm
root=$arm/root
speech=/usr/share/pocketsphinx/test/data
export XDG_CACHE_HOME="$PWD/build/test-cache" # the tests' own; its files suit both processors

fetch_python() { # with lists of packages of its own, so that the system's stay as they are
    mkdir -p "$arm/apt/lists/partial" "$arm/apt/archives/partial"
    set -- -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1 \
        -o Dir::State="$arm/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$arm/apt"
    apt-get "$@" update
    apt-get "$@" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$arm"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root.new"; done
    mv "$root.new" "$root"
}

fetch_wheels() { # those with compiled code, in the versions that are installed here
    "$bin/pip" freeze --exclude-editable |
        grep -iE '^(cffi|hypothesis|msgspec|numpy|pyfftw|soundfile|soxr|text2num|webrtcvad.wheels)==' |
        "$bin/pip" install --quiet --disable-pip-version-check --requirement /dev/stdin --no-deps \
            --target "$arm/wheels" --only-binary :all: --python-version "$version" \
            --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64
}

build() {
    mkdir -p "$arm/lib"
    # A source that is left from an earlier run would change the cache's key.
    find "$arm/lib" -type f ! -name '*.so' ! -name '*.pyc' -delete
    tar --create --exclude '*.so' --exclude __pycache__ streamrec | tar --extract -C "$arm/lib"
    CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" SETUPTOOLS_EXT_SUFFIX=.so \
        CFLAGS="-fwrapv -DNDEBUG -I$root/usr/include/python$version -idirafter $root/usr/include" \
        "$bin/python" setup.py --quiet build_ext --build-lib "$arm/lib" --build-temp "$arm/objects"
}

emulated() { # pure Python, and the model's files, are borrowed from this machine's packages
    borrowed=$("$bin/python" -c 'import click, pathlib; print(pathlib.Path(click.__file__).parents[1])')
    PYTHONPATH="$arm/lib:$arm/wheels:$borrowed" \
        PYTHONDONTWRITEBYTECODE='' PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 OPENBLAS_NUM_THREADS=1 \
        qemu-aarch64 -cpu cortex-a72 -L "$root" "$root/usr/bin/python$version" -P "$@"
}

test -d "$root" || fetch_python
version=$(readlink "$root/usr/bin/python3" | sed s/python//)
test -d "$arm/wheels/pyfftw" || fetch_wheels
build
emulated -c 'import platform; from streamrec.models.sphinx.senones import KERNELS
print(platform.machine(), *KERNELS); assert KERNELS[-1] == "neon"
from streamrec.models.neural.kernels import INSTRUCTION_SETS; assert INSTRUCTION_SETS[-1] == "neon"'

set -- transcribe "$speech"/librivox/*-0880.wav "$speech"/librivox/*-0930.wav streamrec/audio/sample.flac
"$bin/streamrec" "$@" >"$arm/here.txt"
emulated -m streamrec "$@" >"$arm/emulated.txt"
cat "$arm/emulated.txt"
diff "$arm/here.txt" "$arm/emulated.txt"
set -- transcribe --model en-us-neural "$speech"/goforward.raw
"$bin/streamrec" "$@" >"$arm/here.txt"
emulated -m streamrec "$@" | diff "$arm/here.txt" -
echo "The words are the same on both processors."

emulated -m pytest -q -p pytest_timeout -p no:cacheprovider --timeout 900 -k 'not only_the_core' \
    tests/models/sphinx/test_kernels.py tests/models/neural/test_kernels.py \
    tests/features/test_stages.py \
    tests/features/test_fft.py tests/search/test_alignment.py
