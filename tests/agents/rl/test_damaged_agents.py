"""A damaged file is refused by name when it is opened, and not with a traceback then or later."""

import json
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")
from agents.rl import TrainedAgent

STORED = Path(__file__).parents[2] / "stored/agent_v2.npz"
REFUSAL = "damaged.npz is not a saved agent"


def saved_with(path, change):
    with np.load(STORED) as archive:
        arrays = dict(archive)
    description = json.loads(arrays.pop("description").item())
    change(description, arrays)
    np.savez(path, description=json.dumps(description), **arrays)
    return path


@pytest.mark.parametrize(
    "change",
    [
        lambda description, _: description.update(seconds=None),
        lambda description, _: description.update(curve=[[1, {}]]),
        lambda description, _: description["recipe"].update(network=[]),
        lambda description, _: description["recipe"]["network"].update(net_arch=[10**400]),
        lambda description, _: description["interface"]["observation_names"].__setitem__(1, "enersy"),
        lambda _, arrays: arrays["action_net.bias"].fill(np.nan),
        lambda _, arrays: arrays.update({"action_net.bias": arrays["action_net.bias"] + 1j}),
    ],
)
def test_parts_that_do_not_fit_are_refused(change, tmp_path):
    assert TrainedAgent.load(saved_with(tmp_path / "whole.npz", lambda *_: None)).track == "aided"
    with pytest.raises(ValueError, match=REFUSAL):
        TrainedAgent.load(saved_with(tmp_path / "damaged.npz", change))


def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path):
    content, path = STORED.read_bytes(), tmp_path / "damaged.npz"
    seen = np.full(len(TrainedAgent.load(STORED).observation_names), 0.3, np.float32)
    action = TrainedAgent.load(STORED).predict(seen)[0]
    outcomes = set()
    for place in (*range(128), *range(len(content) - 128, len(content))):  # the zip's and the first array's headers
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        try:
            outcomes.add(float(TrainedAgent.load(path).predict(seen)[0][0]))
        except ValueError as error:
            outcomes.add(REFUSAL in str(error) and "refused")
    assert outcomes == {float(action[0]), "refused"}
