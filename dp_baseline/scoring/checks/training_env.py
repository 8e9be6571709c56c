"""What a Stable-Baselines3 model still knows of the wrappers that it was trained under."""

import contextlib
import re
from collections import Counter
from typing import Any

import gymnasium

from dp_baseline.scoring.checks.last_batch import Rehearse, check_last_batch
from dp_baseline.scoring.checks.layers import is_blank, is_sb3, is_wrapper, layers_of, normalises
from dp_baseline.scoring.checks.spaces import HOW_TO_PASS_WRAPPERS
from dp_baseline.scoring.policies import PolicyError

# These leave observations and actions alone, or show all that they do in the spaces, or are dealt with apart.
_NEED_NO_CHECK = {
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "VecCheckNan", "OrderEnforcing", "PassiveEnvChecker"),
    *("RecordVideo", "VecVideoRecorder", "RenderCollection", "HumanRendering"),
    *("TimeLimit", "Autoreset", "NormalizeReward"),
    *("ClipAction", "RescaleAction", "FlattenObservation", "ReshapeObservation"),
    "VecNormalize",
}
_REWARD_WRAPPERS = (gymnasium.RewardWrapper, gymnasium.vector.VectorRewardWrapper)
_SURELY_MATTER = (
    *(gymnasium.ObservationWrapper, gymnasium.vector.VectorObservationWrapper),
    *(gymnasium.ActionWrapper, gymnasium.vector.VectorActionWrapper),
)


class TrainingEnv:
    """Any other policy gives one that knows nothing, and finds no fault."""

    def __init__(self, model: Any) -> None:
        self._model = model
        attached = model.get_env() if hasattr(model, "get_vec_normalize_env") else None
        self.layers = layers_of(attached) if attached is not None else []
        self.normaliser = next(
            (each for each in self.layers if is_sb3(each, "VecNormalize") and normalises(each)), None
        )
        if self.normaliser and is_blank(self.normaliser.obs_rms) and model.num_timesteps:
            raise PolicyError(
                "the model is trained, but the VecNormalize attached to it has no statistics. Attach the one from "
                "VecNormalize.load(path, env)"
            )

    def wrappers_outside_normaliser(self) -> set[type]:
        return {type(each) for each in self.layers[: self.layers.index(self.normaliser)] if _needs_check(type(each))}

    def statistics_for(self, layer: Any) -> dict[str, Any]:
        """The attributes that make a blank normaliser the training one; of several sub-environments', the first's."""
        if is_sb3(layer, "VecNormalize") and self.normaliser:
            return {name: getattr(self.normaliser, name) for name in ("obs_rms", "clip_obs", "epsilon")}
        namesakes = [each for each in self.layers if type(each).__name__ == type(layer).__name__ and normalises(each)]
        if len(namesakes) == 1:
            return {"obs_rms": namesakes[0].obs_rms}
        if self._wrapper_classes().count(type(layer)) == 1 and isinstance(layer, gymnasium.Wrapper):
            return {"obs_rms": self.layers[0].unwrapped.get_attr("obs_rms", [0])[0]}
        raise PolicyError(
            f"{type(layer).__name__} has no statistics, and they stay frozen while scoring. Put the trained wrapper "
            "itself in wrappers=[...], or a function that makes a new one and gives it the trained obs_rms"
        )

    def check(self, layers: list[Any], rehearse: Rehearse) -> list[str]:
        """Refuse wrappers that cannot be those of training, and return any doubts."""
        doubts = self._check_wrappers(layers)
        if not hasattr(self._model, "get_vec_normalize_env"):
            return doubts
        is_normalised = bool(self.normaliser) or any(map(normalises, layers))
        return doubts + check_last_batch(self._model, layers, rehearse, is_normalised)

    def _check_wrappers(self, layers: list[Any]) -> list[str]:
        trained = [each for each in self._wrapper_classes() if _needs_check(each)]
        given = [type(each) for each in layers if is_wrapper(each) and _needs_check(type(each))]
        missing = _without(trained, given)
        extra = _without(given, trained)
        surely_matter = [each for each in missing if issubclass(each, _SURELY_MATTER)]
        if surely_matter and not extra:
            raise PolicyError(
                f"the model's own environment has {_names(surely_matter)}, which would be left out. "
                f"{HOW_TO_PASS_WRAPPERS}. To do without on purpose, score a function that calls model.predict"
            )
        doubts = []
        if missing:
            doubts.append(
                f"The model's own environment has {_names(missing)}, which was left out: the score is right only "
                "if that changes neither observations nor actions."
            )
        if extra and self.normaliser:
            doubts.append(
                f"The model's own VecNormalize was applied as well as {_names(extra)}: the score is right only if "
                "that does not normalise too."
            )
        return doubts

    def _wrapper_classes(self) -> list[type]:
        classes: list[type] = [type(each) for each in self.layers if is_wrapper(each)]
        if self.layers and is_sb3(self.layers[-1], "SubprocVecEnv") and not self.layers[-1].closed:
            with contextlib.suppress(OSError, EOFError):  # its workers have died
                classes += _classes_in_worker(self.layers[-1])
        return classes


def _classes_in_worker(envs: Any) -> list[type]:
    """By name, since a worker that is asked for something it cannot pickle dies."""
    known: dict[str, type] = {}
    unvisited: list[type] = [gymnasium.Wrapper]
    while unvisited:
        found = unvisited.pop()
        known[found.__name__] = found
        unvisited += found.__subclasses__()
    names = re.findall(r"<(\w+)(?=<)", envs.env_method("__str__", indices=[0])[0])
    return [known.get(name) or type(name, (), {}) for name in names if name != "BatteryEnv"]


def _needs_check(wrapper: type) -> bool:
    is_harmless = wrapper.__name__ in _NEED_NO_CHECK or getattr(wrapper, "only_for_training", False)
    return not (is_harmless or issubclass(wrapper, _REWARD_WRAPPERS))


def _without(classes: list[type], others: list[type]) -> list[type]:
    """By name: a class defined inside a function is a new one at each call."""
    left = Counter(each.__name__ for each in classes) - Counter(each.__name__ for each in others)
    return [each for each in classes if left[each.__name__]]


def _names(classes: list[type]) -> str:
    return " and ".join(dict.fromkeys(each.__name__ for each in classes))
