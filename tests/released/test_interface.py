"""A program or a script written against the released commit keeps working."""

import shlex
from importlib import import_module
from pkgutil import resolve_name

import pytest
from click.testing import CliRunner

from doa_stream.cli import _cli
from tests.released import describe
from tests.released.record import assert_holds, expected

NAMES, COMMANDS, EXAMPLES = expected("names"), expected("commands"), expected("examples")


def assert_takes_the_same_calls(new, old, where):
    assert new is not None, f"{where} cannot be called"
    by_name = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            assert kind in [parameter[1] for parameter in new], f"{where} has lost *{name}"
            continue
        assert name in by_name, f"{where} has lost {name}"
        new_place, new_kind, new_default = by_name.pop(name)
        if kind != "KEYWORD_ONLY":
            assert (new_place, new_kind) == (place, kind), f"{where}: {name} has moved"
        if default:
            assert_holds(new_default, default, f"{where}: the default of {name}")
    needed = [
        name for name, (_, kind, default) in by_name.items() if not (default or kind.startswith("VAR_"))
    ]
    assert not needed, f"{where} has new arguments without a default"


@pytest.mark.parametrize("path", NAMES)
def test_a_public_name_is_there_with_its_members_and_arguments(path):
    (module, name), old = path.rsplit(".", 1), NAMES[path]
    value = resolve_name(path)
    assert resolve_name(old["home"]) is value
    assert name in getattr(import_module(module), "__all__", [name])
    new = describe.public(value)
    if "value" in old:
        grown = isinstance(old["value"], list)  # more may follow the released items
        assert_holds(new["value"][: len(old["value"])] if grown else new["value"], old["value"], path)
        return
    assert_takes_the_same_calls(new["parameters"], old["parameters"], path)
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    assert new.get("tuple_of") == old.get("tuple_of"), "it no longer unpacks as it did"
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"], f"{path}.{member} is gone"
        if parameters is not None:
            assert_takes_the_same_calls(new["members"][member], parameters, f"{path}.{member}")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_its_flags_and_their_defaults(name):
    assert f"\n  {name} " in CliRunner().invoke(_cli, ["--help"]).output
    new, old = describe.command(name), COMMANDS[name]
    for flag, facts in new["options"].items():
        assert not facts.pop("required", False) or old["options"].get(flag, {}).get("required"), flag
    for facts in old["options"].values():
        del facts["required"]
    assert_holds(new["options"], old["options"], name)
    assert len(new["arguments"]) >= len(old["arguments"])
    for place, argument in enumerate(new["arguments"]):
        was = old["arguments"][place] if place < len(old["arguments"]) else {"required": False}
        assert argument["required"] <= was["required"]
        assert argument["nargs"] in (was.get("nargs", 1), -1)
        assert argument["default"] == was.get("default")


@pytest.mark.parametrize("line", EXAMPLES["commands"])
def test_a_command_line_of_the_released_manual_is_understood(line):
    name, *words = shlex.split(line.replace("radio-host", "127.0.0.1"))
    context = import_module(f"doa_stream.cli.{name}").command.make_context(name, words)  # parsed, not run
    assert not context.args


@pytest.mark.parametrize("program", EXAMPLES["programs"], ids=["readme", "processor", "recover"])
def test_a_program_of_the_released_manual_gives_its_result(program):
    exec(program, made := {})
    if "estimate" in made:
        estimate = made["estimate"]
        assert (estimate.status, estimate.outliers.tolist()) == ("ok", [7])
        assert estimate.angles_deg == pytest.approx([-20, 35], abs=1e-4)
    else:
        assert made["result"].converged
        assert 123 in made["result"].outliers
