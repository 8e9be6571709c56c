"""Load the policy that --policy names."""

import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium

from batt_env.task import Task
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.wrapped_env import Wrapper
from experiments.report.failures import FAILURES, cause_of
from experiments.study.jobs.workers import let_jax_share_the_machine

_OUR_ROOT = Path(__file__).resolve().parents[2]
_OUR_PACKAGES = ("agents", "experiments", "batt_env", "dp_baseline")


@dataclass(frozen=True)
class Factory:
    """A user's function, and the folder that its imports are searched in."""

    function: Callable[..., Any]
    folder: Path

    def make(self, task: Task, checkpoint: str | None = None) -> tuple[Policy, Sequence[Wrapper]]:
        """The policy and its wrappers. A function that asks for the environment gets it without any recorded days."""
        self.open_folder()
        env = task.without_held_out().make_env()
        made = _call(self.function, env) if checkpoint is None else _load(self.function, env, checkpoint)
        return with_wrappers(made)

    def open_folder(self) -> None:
        """Not until the function is called, or training workers would inherit the folder, and any agents.py in it."""
        if str(self.folder) not in sys.path:
            sys.path.insert(0, str(self.folder))


def with_wrappers(made: Any) -> tuple[Policy, Sequence[Wrapper]]:
    """A user's function returns a policy, or a policy and its wrappers."""
    is_pair = type(made) is tuple and len(made) == 2
    return made if is_pair else (made, ())


def _call(function: Callable[..., Any], env: gymnasium.Env) -> Any:
    """The environment goes to a first parameter with no default, or else to one named env."""
    parameters = inspect.signature(function).parameters
    first = next(iter(parameters.values()), None)
    if first and first.default is first.empty and first.kind not in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return function(env)
    return function(env=env) if "env" in parameters else function()


def _load(function: Callable[..., Any], env: gymnasium.Env, checkpoint: str) -> Any:
    """The environment goes to any parameter named env, and the checkpoint to the first other one."""
    names = list(inspect.signature(function).parameters)
    if not set(names) - {"env"}:
        raise TypeError("with --checkpoints the function needs a parameter for one, as in def load(path)")
    if names[0] == "env":
        return function(env, checkpoint)
    return function(checkpoint, env=env) if "env" in names else function(checkpoint)


def find_factory(reference: str, flag: str = "--policy") -> Factory:
    """`reference` is module:function or file.py:function. The working folder is searched too."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ValueError(f"{flag} takes module:function, such as mymodule:make_policy; got {reference!r}")
    is_file = source.endswith(".py")
    folder = Path(source).resolve().parent if is_file else Path.cwd()
    clashes = _clashing_names(folder)
    if not is_file and (top := source.partition(".")[0]) in clashes:
        path = source.replace(".", "/") + ("/__init__.py" if Path(source.replace(".", "/")).is_dir() else ".py")
        raise ValueError(f"{flag} {reference}: {_clash(top, folder)}, or give its file: {flag} {path}:{name}")
    let_jax_share_the_machine()  # the module may compute as it is imported
    sys.path.insert(0, str(folder))
    try:
        module = _import_file(Path(source).resolve()) if is_file else importlib.import_module(source)
    except FAILURES as error:
        hints = "".join(f". Note that {_clash(each, folder)}" for each in clashes if f"'{each}" in str(error))
        raise ValueError(f"{flag} {reference}: cannot import {source}: {cause_of(error)}{hints}") from error
    finally:
        sys.path.remove(str(folder))
    for each in clashes:
        if importer := _importer_of(each, folder):
            raise ValueError(f"{flag} {reference}: {importer.name} imports {each}, but {_clash(each, folder)}")
    if not callable(getattr(module, name, None)):
        raise ValueError(f"{flag} {reference}: {source} has no function {name}")
    return Factory(getattr(module, name), folder)


def _import_file(path: Path) -> ModuleType:
    """As a real module, so that its classes pickle; under the file's own name unless another module has that."""
    name = path.stem
    if "." in name or _file_of(name) != path:
        name = re.sub(r"\W", "_", name) + "_" + hashlib.sha256(bytes(path)).hexdigest()[:8]
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None  # the suffix is .py
    assert spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _file_of(name: str) -> Path | None:
    """The file that `import name` gives."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        importlib.invalidate_caches()
        origin = getattr(importlib.util.find_spec(name), "origin", None)
    return Path(origin).resolve() if origin else None


def _clashing_names(folder: Path) -> list[str]:
    """Our packages are imported already, so they hide a user's modules of the same names."""
    if all((folder / name / "__init__.py").is_file() for name in _OUR_PACKAGES):  # a checkout of this project
        return []
    return [name for name in _OUR_PACKAGES if (folder / f"{name}.py").is_file() or any((folder / name).glob("*.py"))]


def _clash(name: str, folder: Path) -> str:
    own = f"{name}.py" if (folder / f"{name}.py").is_file() else f"{name}/"
    return f"your {own} has the same name as battbench's own package {name}, which hides it. Rename yours"


def _importer_of(name: str, folder: Path) -> Path | None:
    """A loaded module of the user's that meant their `name`, and would silently get ours."""
    if not ((folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file()):
        return None  # Python itself prefers our package to a plain folder
    statement = re.compile(rf"^\s*(from\s+{name}\b|import\s+([\w.]+\s*,\s*)*{name}\b)".encode(), re.MULTILINE)
    files = (vars(module).get("__file__") for module in list(sys.modules.values()) if isinstance(module, ModuleType))
    for path in (Path(file) for file in files if isinstance(file, str) and file.endswith(".py")):
        is_users = path.is_relative_to(folder) and "site-packages" not in path.relative_to(folder).parts
        is_ours = any(path.is_relative_to(_OUR_ROOT / package) for package in _OUR_PACKAGES)
        if is_users and not is_ours and statement.search(path.read_bytes()):
            return path
    return None
