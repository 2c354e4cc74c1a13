"""Rules about the source that `lint-imports` cannot state."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import grimp

import streamrec
from streamrec.files.cache import BUILDING_FOLDERS

PACKAGE = Path(streamrec.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text()
    for path in PACKAGE.rglob("*.py")
}


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, source in SOURCES.items():
        for node in ast.parse(source).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_all_code_that_can_shape_cached_arrays_is_in_their_key():
    graph = grimp.build_graph("streamrec", cache_dir=None)
    builders = {module for module, source in SOURCES.items() if "cached(" in source}
    reached = builders.union(*map(graph.find_upstream_modules, builders))
    shape_nothing = {"config", "errors", "events"}
    assert len(builders) > 3
    assert {module.split(".")[1] for module in reached} <= {*BUILDING_FOLDERS, *shape_nothing}


def test_one_module_computes_every_fft():
    other_fft = re.compile(r"\b(np|numpy|scipy|torch)(\.| import .*)fft|fftconvolve|pyfftw")
    users = [module for module, source in SOURCES.items() if other_fft.search(source)]
    assert users == ["streamrec.features.fft"]
