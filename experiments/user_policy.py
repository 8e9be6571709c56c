"""Load the policy that --policy names."""

import importlib
import inspect
import runpy
import sys
from collections.abc import Callable
from pathlib import Path

import gymnasium

import batt_env
from dp_baseline.policies import Policy
from experiments.tasks import Task


def find_factory(reference: str) -> Callable[..., Policy]:
    """`reference` is module:function or file.py:function. The working folder is searched too."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ValueError(f"--policy takes module:function, such as mymodule:make_policy; got {reference!r}")
    folder = str(Path(source).resolve().parent if source.endswith(".py") else Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
    except Exception as error:
        raise ValueError(f"--policy {reference}: cannot import {source}: {type(error).__name__}: {error}") from error
    if not callable(names.get(name)):
        raise ValueError(f"--policy {reference}: {source} has no function {name}")
    return names[name]


def make_policy(factory: Callable[..., Policy], task: Task) -> Policy:
    """A factory with a parameter gets the task's environment, without any recorded days."""
    if not inspect.signature(factory).parameters:
        return factory()
    return factory(gymnasium.make(batt_env.ENV_IDS[0], **task.without_recording().env_kwargs()))
