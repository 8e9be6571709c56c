"""A trained network with its interface, and its file."""

import copy
import io
import json
import zipfile
from dataclasses import asdict, dataclass, field, replace
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete

from agents.recipes import Recipe, Track
from agents.rl.interface import Interface
from agents.roster import LEARNERS
from batt_env import Scenario
from batt_env.common.files import PathLike, read_bytes, write_bytes
from batt_env.simulation.options import action_space_of
from batt_env.simulation.simulator import Simulator

# Each added fields, whose defaults are as the one before had it. Only an agent `from_history` is saved as 3.
FORMAT_VERSIONS = (1, 2, 3)
MAX_FILE_MB = 256
MAX_UNITS = 4096  # in all of a network's layers


class _NormalisedReLU(torch.nn.Module):
    def forward(self, sums: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.layer_norm(sums, sums.shape[-1:]).relu()


CLASSES: dict[str, Any] = {name: resolve_name(each.saved_as or each.code) for name, each in LEARNERS.items()}
_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh, "normalised_relu": _NormalisedReLU}
_NETWORK_FIELDS = {"net_arch", "lstm_hidden_size", "log_std_init", "activation"}


def policy_name(algorithm: str) -> str:
    return "MlpLstmPolicy" if algorithm == "recurrent_ppo" else "MlpPolicy"


def policy_keywords(recipe: Recipe) -> dict[str, Any]:
    keywords = copy.deepcopy(recipe.network)
    if "activation" in keywords:
        keywords["activation_fn"] = _ACTIVATIONS[keywords.pop("activation")]
    return keywords


def new_network(algorithm: str, interface: Interface, recipe: Recipe) -> Any:
    return CLASSES[algorithm].policy_aliases[policy_name(algorithm)](
        *interface.spaces(), lambda _: 0.0, **policy_keywords(recipe)
    )


def blank_network(agent: "TrainedAgent", seed: int) -> Any:
    """For weights that come from elsewhere. It leaves torch's shared generator alone."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return new_network(agent.algorithm, agent.interface, agent.recipe)


@dataclass
class TrainedAgent:
    """A policy for `dp_baseline.score`. `curve` holds (steps trained, mean bill on tuning episodes)."""

    algorithm: str
    recipe: Recipe
    interface: Interface
    network: Any = field(repr=False)
    curve: list[tuple[int, float]] = field(default_factory=list, repr=False)
    seconds: float = 0.0

    batched = has_aids_built_in = True

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.interface.observation_names

    @property
    def action_space(self) -> Box | Discrete:
        """The environment's, in training. The network's own may differ."""
        return action_space_of(self.interface.env_levels)

    @property
    def track(self) -> Track:
        sees_forecasts = any(name.startswith("forecast_") for name in self.observation_names)
        return "aided" if sees_forecasts else LEARNERS[self.algorithm].track(self.recipe)

    @property
    def needs_scenario(self) -> bool:
        """Only then does scoring hand it the site's model."""
        return self.interface.by_site

    def for_scenario(self, scenario: Scenario) -> Self:
        """An agent trained on several sites needs this site's battery and reference peak. Scoring gives it them."""
        return replace(self, interface=self.interface.at_site(scenario)) if self.interface.by_site else self

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        batch = np.atleast_2d(observation)
        outputs, state = self.network.predict(self.interface.normalise(batch), state, episode_start, deterministic)
        actions = self.interface.actions(outputs, batch)
        return (actions[0] if np.ndim(observation) == 1 else actions), state

    def estimates_value(self, scenario: Scenario, demand_at_end: bool = False) -> bool:
        """Whether its critic aims at V* in known units: only aided, undiscounted PPO's, where it sees all."""
        recipe = self.recipe
        if demand_at_end and (recipe.daily_restarts or recipe.stagger):  # it paid the charge at other times
            return False
        simulator = Simulator(1, scenario)
        sees_all = self.interface.observation_names == simulator.view.names and simulator.state_tells_observation
        return self.algorithm == "ppo" and recipe.gamma == 1 and recipe.scaling == "model" and sees_all

    def to_bytes(self) -> bytes:
        """An .npz of the weights, with everything else as JSON under "description"."""
        is_from_history = self.interface.from_history
        description = {
            "format_version": 3 if is_from_history else 2,
            "algorithm": self.algorithm,
            "recipe": asdict(self.recipe),
            "interface": self.interface.model_dump(exclude=None if is_from_history else {"from_history"}),
            "curve": self.curve,
            "seconds": self.seconds,
        }
        weights = {name: each.numpy() for name, each in self.network.state_dict().items()}
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, description=json.dumps(description), **weights)
        return file.getvalue()

    def save(self, path: PathLike) -> None:
        write_bytes(path, self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved agent. Nothing is unpickled."""
        content = read_bytes(path, MAX_FILE_MB)
        try:
            return cls._from_bytes(content)
        except Exception as error:  # damage raises nearly anything, from zipfile, zlib, numpy's parser or torch
            raise ValueError(f"{path} is not a saved agent that this release can read: {error}") from None

    @classmethod
    def _from_bytes(cls, content: bytes) -> Self:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_MB * 2**20:
            raise ValueError(f"it unpacks to more than {MAX_FILE_MB} MB")
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        description = json.loads(arrays.pop("description").item())
        if description["format_version"] not in FORMAT_VERSIONS:
            raise ValueError(f"its format is {description['format_version']}, not 1, 2 or 3; upgrade battbench")
        algorithm = description["algorithm"]
        recipe = Recipe(**description["recipe"])
        sizes = [*recipe.network["net_arch"], recipe.network.get("lstm_hidden_size", 0)]
        if recipe.network.keys() - _NETWORK_FIELDS or np.abs(sizes).sum() > MAX_UNITS:
            raise ValueError(f"its network is not a plain one of at most {MAX_UNITS} units")
        interface = Interface(**description["interface"])
        with torch.random.fork_rng(devices=[]):  # the weights drawn here are discarded
            network = new_network(algorithm, interface, recipe)
        if not all(weights.dtype.kind == "f" and np.isfinite(weights).all() for weights in arrays.values()):
            raise ValueError("some of its weights are not finite numbers")
        network.load_state_dict({name: torch.as_tensor(weights) for name, weights in arrays.items()})
        curve = [(int(steps), float(bill)) for steps, bill in description["curve"]]
        agent = cls(algorithm, recipe, interface, network, curve, float(description["seconds"]))
        agent._try_acting()
        return agent

    def _try_acting(self) -> None:
        """Parts that are each in order may still not fit together."""
        at_first_site = replace(self, interface=self.interface.replace(by_site=False))
        at_first_site.predict(np.zeros(len(self.observation_names), np.float32))
