"""A program that was written against a release keeps working."""

import json
from functools import cache

import pytest
from released import answers, surface
from released.outside import RELEASES, Home, evaluation
from released.promises import broken

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promised(release, section):
    """The entries of one section. There are none if the release did not have that part yet."""
    return json.loads((release / "surface.json").read_text()).get(section, {})


@cache
def answered(section):
    return section()


@cache
def report():
    with Home() as home:
        return evaluation(home)


def test_there_are_releases_to_hold_to():
    assert {"742af1d", "de849b6"} <= {folder.name for folder in RELEASES}


@each_release
def test_every_command_takes_the_flags_and_arguments_that_it_took(release):
    assert broken(promised(release, "commands"), surface.commands()) == []


@each_release
def test_every_setting_keeps_its_type_its_range_and_its_default(release):
    assert broken(promised(release, "settings"), surface.settings()) == []


@each_release
def test_every_bundled_plugin_takes_the_options_that_it_took(release):
    assert broken(promised(release, "plugins"), surface.plugins()) == []


@each_release
def test_every_event_keeps_its_fields(release):
    assert broken(promised(release, "event_types"), surface.event_types()) == []


@each_release
def test_every_import_keeps_its_signature_and_its_members(release):
    old = promised(release, "imports")
    assert broken(old, surface.imports([name for name in old if " " not in name])) == []


@pytest.mark.slow
@each_release
@pytest.mark.parametrize("section", answers.SECTIONS)
def test_sockets_routes_pages_and_metrics_answer_as_they_did(release, section):
    assert broken(promised(release, section.__name__), answered(section)) == []


@pytest.mark.slow
@each_release
def test_evaluate_prints_every_field_that_it_printed(release):
    old = json.loads((release / "evaluation.json").read_text())
    assert broken(answers.shape(old, "report"), answers.shape(report(), "report")) == []
    assert report()["version"] == old["version"]


@pytest.mark.parametrize(
    ("stricter", "looser"),
    [
        ({"required": True}, {"default": 1}),
        ({}, {"multiple": True}),
        ({"has": ["a"]}, {"has": ["a", "b"]}),
        ({"default": {"a": 1}}, {"default": {"a": 1, "b": 2}}),
        ({"takes": {"int": {}}}, {"takes": {"int": {}, "none": {}}}),
        ({"takes": {"int": {"gt": 0}}}, {"takes": {"int": {"ge": 0}}}),
        ({"takes": {"int": {"le": 9}}}, {"takes": {"int": {}}}),
        ({"takes": {"str": {"choices": ["a"]}}}, {"takes": {"str": {"choices": ["a", "b"]}}}),
        ({"positional": [["a"]]}, {"positional": [["a", 1]]}),
        ({"positional": [["a"]]}, {"positional": [["a"], ["b", None]]}),
        ({"keywords": {}}, {"keywords": {"a": [None]}}),
    ],
)
def test_a_promise_may_widen_but_not_narrow(stricter, looser):
    assert not broken({"it": stricter}, {"it": looser})
    assert broken({"it": looser}, {"it": stricter})


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"default": 1}, {"default": 2}),
        ({}, {"takes": {"str": {}}}),
        ({"gives": {"int": {}}}, {"gives": {"int": {}, "none": {}}}),
        ({"is": ["number"]}, {"is": ["str"]}),
        ({"positional": [["a", 1], ["b", 1]]}, {"positional": [["b", 1], ["a", 1]]}),
        ({"positional": []}, {"positional": [["a"]]}),
        ({"keywords": {}}, {"keywords": {"a": []}}),
    ],
)
def test_some_changes_break_programs_either_way(one, other):
    assert broken({"it": one}, {"it": other})
    assert broken({"it": other}, {"it": one})


def test_only_what_is_new_may_demand_something_new():
    demand = {"required": True}
    assert broken({"old": {}}, {"old": {}, "old --flag": demand})
    assert not broken({"old": {}}, {"old": {}, "new": {}, "new --flag": demand})
