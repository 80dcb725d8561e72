"""The manual against the code. A settings table has the headings "Under `section`" or "Key", and "Default"."""

import re
from typing import Annotated, get_args

import yaml
from pydantic import BaseModel, TypeAdapter

import minewatch
from minewatch.settings.site import Site
from tests.support.manual import PAGES, names, page, tables
from tests.support.servers import ROOT


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def fields_of(model):
    return {field.alias or name: field for name, field in model.model_fields.items()}


def settings_below(model):
    for key, field in fields_of(model).items():
        yield model, key
        for inner in models_in(field.annotation):
            yield from settings_below(inner)


def steps_to(path):
    """The model and key of each part of a path such as `water.users[].pipes.<tank>.length_m`."""
    steps, models = [], [Site]
    for key in re.sub(r"\[\]|\.<\w+>", "", path).split("."):
        assert models, f"{path} is documented, and is no setting"
        assert key in fields_of(models[0]), f"{path} is documented, and is no setting"
        steps.append((models[0], key))
        models = models_in(fields_of(models[0])[key].annotation)
    return steps


def documented():
    """Each path, with what its row gives as the default. A row has one for all its keys, or one for each."""
    for text in PAGES.values():
        for headings, rows in tables(text):
            if re.match("Key$|Under `", headings[0]) and headings[1] == "Default":
                for cell, stated, _ in rows:
                    keys = names(cell)
                    defaults = stated.split(", ") if len(keys) > 1 and ", " in stated else [stated] * len(keys)
                    for key, default in zip(keys, defaults, strict=True):
                        yield from ((f"{under}.{key}".lstrip("."), default) for under in names(headings[0]) or [""])


def settings_documented():
    """Without `calibration`, which the reader turns into other settings before the models see it."""
    return [(path, stated) for path, stated in documented() if path != "seismic.calibration"]


def test_every_setting_is_documented_and_nothing_else_is():
    described = {step for path, _ in settings_documented() for step in steps_to(path)}
    assert sorted(f"{model.__name__}.{key}" for model, key in set(settings_below(Site)) - described) == []


def test_documented_defaults_are_the_real_ones():
    """A required key has an empty cell. Words may stand only for a default that is no value of its own."""
    for path, stated in settings_documented():
        model, key = steps_to(path)[-1]
        field = fields_of(model)[key]
        assert field.is_required() == (not stated), path
        default = field.get_default(call_default_factory=True)
        if value := re.fullmatch(r"(?:`([^`]+)`|([-\d.]+|true|false))(?:; .*)?", stated):
            written = yaml.load(value[1] or value[2], yaml.BaseLoader)
            assert (
                TypeAdapter(Annotated[field.annotation, *field.metadata, None]).validate_python(written) == default
            ), path
        elif stated:
            assert default in (None, (), {}) or isinstance(default, BaseModel), f"{path} defaults to {default}"


def test_public_api_is_documented():
    assert set(re.findall(r"\bminewatch\.(\w+)", page("reference/python.md"))) == set(minewatch.__all__)


def test_architecture_names_only_files_that_exist():
    paths = re.findall(r"`((?:\w+/)+\w*(?:\.py)?)`", page("background/architecture.md"))
    assert len(paths) > 40
    places = ROOT, ROOT / "minewatch"
    assert [path for path in paths if not any((place / path).exists() for place in places)] == []
