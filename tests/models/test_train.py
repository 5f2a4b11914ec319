import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from apnea_edge import ApneaEdgeError, load_bundle
from apnea_edge.cli import cli
from apnea_edge.models.datasets import load_nights
from apnea_edge.models.fitting import examples_of, fit
from apnea_edge.models.recipe import RECIPES, load_recipe
from apnea_edge.quantization.keras_model import run_float
from apnea_edge.streaming.inputs import model_inputs

RECIPE = """
name = "mine"
architecture = "step"
options = { filters = [4, 4], embedding = 4, context = 6, newest = 2, hidden = 8 }
augment.spo2 = { level = 1, periods_s = [1, 2] }

[spec]
rate_hz = 0.5
length = 45
delay_windows = 1
inputs = [{ signal = "spo2", trace = "spo2", feature = "slope", gain = 0.01, limit = 400 }]

[training]
epochs = 12
batch = 2
run_windows = 24
optimizer = "muon"
learning_rate = 0.02
fit_events = true
"""


@pytest.fixture
def recipe_path(tmp_path):
    (tmp_path / "mine.toml").write_text(RECIPE)
    return tmp_path / "mine.toml"


def invoke(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_training_on_an_own_folder_gives_a_bundle_that_has_learned(recipe_path, own_folder):
    out = recipe_path.parent / "out"
    result = invoke("train", recipe_path, "--data", own_folder, "--out", out, "--folds", 2)
    assert "fold 2 of 2: epoch 12 of 12" in result.stderr
    bundle = load_bundle(out)
    assert bundle.accuracy["subjects"] == 3
    assert bundle.accuracy["per_30s"]["auc"] > 0.95
    assert bundle.accuracy["index_error"] < 2
    assert bundle.index_spread

    plots = recipe_path.parent / "plots"
    result = invoke("evaluate", out, "--data", own_folder, "--json", "--plots", plots)
    assert json.loads(result.stdout)["event_f1"] > 0.9
    assert "trained on 3 of these subjects" in result.stderr
    assert {path.read_bytes()[1:4] for path in plots.iterdir()} == {b"PNG"}
    result = invoke("evaluate", out, "--data", own_folder, "--records", "bo")
    assert "all: 1 night of 1 subject, less 0 windows without signal" in result.stdout


def test_the_seed_fixes_the_weights_and_the_step_model_equals_its_trainer(recipe_path, own_folder):
    recipe = load_recipe(recipe_path)
    recipe = replace(recipe, training=replace(recipe.training, epochs=1))
    nights = load_nights([own_folder], recipe.wanted)
    networks = [fit(replace(recipe, seed=seed), nights) for seed in (1, 1, 2)]
    first, again, other = (network.model.get_weights()[0] for network in networks)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)

    features = model_inputs(recipe.spec, nights[0].recording).features
    stepped = run_float(networks[0].model, recipe.spec, [features])[0][0]
    unrolled = networks[0].trainer(examples_of(recipe.spec, nights[0]).inputs[None]).numpy()
    assert stepped.ravel() == pytest.approx(unrolled.ravel(), abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("epochs", "epocs", "epocs"),
        ("epochs = 12", 'epochs = "12"', "epochs cannot be '12'"),
        ('name = "mine"', "", "lacks 'name'"),
        ('signal = "spo2"', 'signal = "eeg"', "unknown signal 'eeg'"),
        ("rate_hz = 0.5", "rate_hz = 0.55", "whole number of steps"),
        ("[spec]", "[spec", "line 7"),
    ],
)
def test_a_wrong_recipe_is_named(recipe_path, old, new, cause):
    recipe_path.write_text(RECIPE.replace(old, new))
    with pytest.raises(ApneaEdgeError, match=cause):
        load_recipe(recipe_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_by_a_windows_editor_reads_the_same(recipe_path, encoding):
    before = load_recipe(recipe_path)
    recipe_path.write_text(RECIPE, encoding, newline="\r\n")
    assert load_recipe(recipe_path) == before


def test_every_shipped_recipe_is_named_after_its_file():
    names = [path.stem for path in RECIPES.glob("*.toml")]
    assert "spo2" in names
    assert [load_recipe(name).name for name in names] == names


def test_nights_that_the_recipe_keeps_from_the_weights_are_named(run, own_folder, tmp_path):
    folder = shutil.copytree(own_folder, tmp_path / "tao2025")
    result = run("train", "spo2", "--data", folder, "--out", tmp_path / "out")
    assert result.returncode == 1
    assert "fits no weights on tao2025" in result.stderr
