"""The manual against the code. A settings table has the headings "Under `section`" or "Key", and "Default"."""

import json
import re
from typing import Annotated, get_args

import pytest
import yaml
from pydantic import BaseModel, TypeAdapter
from typer.main import get_command

import minewatch
from minewatch.cli.app import app
from minewatch.settings.site import Site
from tests.support.manual import PAGES, blocks, names, page, prose, tables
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


def settings_tables(text):
    return [
        (headings, rows)
        for headings, rows in tables(text)
        if re.match("Key$|Under `", headings[0]) and headings[1] == "Default"
    ]


def documented():
    """Each path, with what its row gives as the default. A row has one for all its keys, or one for each."""
    for headings, rows in settings_tables(page("reference/site-file.md")):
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
    """A required key says "required". Other words may stand only for a default that is no value of its own."""
    for path, stated in settings_documented():
        model, key = steps_to(path)[-1]
        field = fields_of(model)[key]
        assert field.is_required() == (stated == "required"), path
        default = field.get_default(call_default_factory=True)
        if value := re.fullmatch(r"(?:`([^`]+)`|([-\d.]+|true|false))(?:; .*)?", stated):
            written = yaml.load(value[1] or value[2], yaml.BaseLoader)
            assert (
                TypeAdapter(Annotated[field.annotation, *field.metadata, None]).validate_python(written) == default
            ), path
        elif stated != "required":
            assert default in (None, (), {}) or isinstance(default, BaseModel), f"{path} defaults to {default}"


def test_settings_tables_are_on_one_page():
    assert [path.name for path, text in PAGES.items() if settings_tables(text)] == ["site-file.md"]


def test_every_setting_has_a_default_and_a_sentence():
    rows = [row for _, rows in settings_tables(page("reference/site-file.md")) for row in rows]
    assert [keys for keys, default, meaning in rows if not default or not meaning.endswith(".")] == []


@pytest.fixture
def example_folder(tmp_path, monkeypatch):
    """The working folder, with the site file and the tables that files.md shows."""
    text = page("reference/files.md")
    (tmp_path / "site.yaml").write_text(blocks(text, "yaml")[0])
    for name, table in zip(("sensors", "picks", "readings", "blasts", "prices"), blocks(text, "csv"), strict=True):
        (tmp_path / f"{name}.csv").write_text(table)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_examples_of_settings_are_valid(example_folder):
    """Each shows only its own keys, so it is laid over the first example of each section that it may need."""
    examples = [yaml.load(text, yaml.BaseLoader) for text in blocks(page("reference/site-file.md"), "yaml")]
    base = examples[0] | next(example for example in examples if "water" in example)
    for example in examples:
        sections = {key: base[key] | example.get(key, {}) for key in ("seismic", "water")}
        (example_folder / "example.yaml").write_text(json.dumps(base | example | sections, indent=1))
        minewatch.load_site("example.yaml")


def options_of(command):
    """Each as all of its names, with those of any subcommands."""
    own = [parameter.opts for parameter in command.params if parameter.opts[0].startswith("-")]
    return own + [option for inner in getattr(command, "commands", {}).values() for option in options_of(inner)]


def options_in(text):
    return {option for name in names(text) for option in re.findall(r"(?<!\S)--?[a-z][\w-]*", name)}


def test_every_command_and_option_is_documented_and_nothing_else_is():
    """An option has a row under its command or among the shared ones. Its other names may be anywhere on the page."""
    text, program = page("reference/commands.md"), get_command(app)
    sections = dict(section.split("\n", 1) for section in text.split("\n## ")[1:])
    with_rows = {
        heading: options_in(" ".join(row[0] for _, rows in tables(section) for row in rows))
        for heading, section in sections.items()
    }
    shared = with_rows.pop("What the commands share")
    assert with_rows.keys() == program.commands.keys()
    for name, command in program.commands.items():
        options = options_of(command)
        assert {option[0] for option in options} - shared <= with_rows[name], name
        assert with_rows[name] <= {each for option in options for each in option}, name
        assert all(f"`{name} {inner}" in sections[name] for inner in getattr(command, "commands", ())), name
    assert {each for option in options_of(program) for each in option} <= options_in(prose(text))


@pytest.mark.usefixtures("example_folder")
def test_python_examples_print_what_the_page_shows(capsys):
    text = page("reference/python.md")
    exec("".join(blocks(text, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(text, "text"))


def test_public_api_is_documented():
    assert set(re.findall(r"\bminewatch\.(\w+)", page("reference/python.md"))) == set(minewatch.__all__)


def test_architecture_names_only_files_that_exist():
    paths = re.findall(r"`((?:\w+/)+\w*(?:\.py)?)`", page("background/architecture.md"))
    assert len(paths) > 40
    places = ROOT, ROOT / "minewatch"
    assert [path for path in paths if not any((place / path).exists() for place in places)] == []
