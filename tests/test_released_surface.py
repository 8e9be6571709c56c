"""What programs written against a release rely on.

stored/surface_v1.json was made from commit 0dc6526. surface_v2.json holds what ae09680 added or extended, and
surface_v3.json what c02b70d did.
Names and optional parameters may be added. Never regenerate a file; pin a later release in a new one.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import gymnasium as gym
import pytest
from pydantic import BaseModel

from experiments.cli import main

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("stored/surface_*"))}
# It scored the default id whatever was trained on, and now follows the training environment.
CORRECTED_DEFAULTS = {("agents.rl:RegretCallback", "env")}
FLAGS_NAMED_APART = {"local_copy": "from"}  # a field cannot be named by a keyword


def released(section):
    return sorted({(name, key.partition(":")[0]) for name, release in RELEASES.items() for key in release[section]})


def find(path):
    module, _, names = path.partition(":")
    if module.startswith("agents.rl"):
        pytest.importorskip("stable_baselines3")
    if module.endswith("func_env"):
        pytest.importorskip("jax")
    found = importlib.import_module(module)
    for name in filter(None, names.split(".")):
        found = getattr(found, name)
    return found


def plain(default):
    if default is inspect.Parameter.empty:
        return "required"
    return repr(default) if isinstance(default, str | int | float | tuple | Path | None) else "optional"


def parameters(function):
    """Rows of (name, whether it can be given by position, default)."""
    if inspect.isclass(function) and issubclass(function, BaseModel):
        fields = function.model_fields.items()
        return [[name, False, "required" if each.is_required() else plain(each.default)] for name, each in fields]
    return [
        [f"*{each.kind.name}", False, "optional"]
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        else [each.name, each.kind is not each.KEYWORD_ONLY, plain(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(command):
    fields = dataclasses.fields(find(f"experiments.{command}:Settings"))
    defaults = {
        each.name: "required" if each.default is dataclasses.MISSING else plain(each.default) for each in fields
    }
    return {"--" + FLAGS_NAMED_APART.get(name, name).replace("_", "-"): default for name, default in defaults.items()}


@pytest.mark.parametrize(("release", "module"), released("exports"))
def test_released_names_are_still_exported(release, module):
    assert set(RELEASES[release]["exports"][module]) <= set(find(module).__all__)


@pytest.mark.parametrize(("release", "module"), released("names"))
def test_released_calls_still_bind(release, module):
    for path, before in RELEASES[release]["names"].items():
        if path.partition(":")[0] != module:
            continue
        found = find(path)
        if before is None:
            continue
        now = {name: rest for name, *rest in parameters(found)}
        positions = [name for name, by_position, _ in before if by_position]
        assert [name for name in now if now[name][0]][: len(positions)] == positions, path
        for name, _, default in before:
            was_relaxed = default == "required" or (path, name) in CORRECTED_DEFAULTS
            assert now.pop(name)[1] == default or was_relaxed, (path, name)
        assert "required" not in [default for _, default in now.values()], path


@pytest.mark.parametrize(("release", "command"), released("flags"))
def test_released_flags_keep_their_defaults(release, command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    shown, now = capsys.readouterr().out, flags(command)
    for flag, default in RELEASES[release]["flags"][command].items():
        assert flag in shown
        assert now.pop(flag) == default or default == "required"
    assert "required" not in now.values()


@pytest.mark.parametrize(("release", "env_id"), released("ids"))
def test_released_ids_keep_the_entry_points_that_datasets_store(release, env_id):
    now = gym.make(f"batt_env:{env_id}").spec
    assert [now.entry_point, now.vector_entry_point, now.kwargs] == RELEASES[release]["ids"][env_id]
