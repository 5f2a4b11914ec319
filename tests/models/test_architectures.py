import pytest

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.models.architectures import build_network
from apnea_edge.models.recipe import load_recipe


def built(name, channels=None, **options):
    recipe = load_recipe(name)
    channels = channels or len(recipe.spec.inputs)
    options = {**recipe.options, **options}
    return build_network(recipe.architecture, recipe.spec.length, channels, options)


def shapes(model, *kinds):
    return [one.output.shape[1:] for one in model.layers if type(one).__name__ in kinds]


def test_zleepnet_has_the_published_layers():
    model = built("zleepnet").model
    assert model.input_shape[1:] == (22, 22, 1)
    assert shapes(model, "Conv2D") == [(20, 20, 32), (8, 8, 32), (2, 2, 64)]
    assert shapes(model, "MaxPooling2D") == [(10, 10, 32), (4, 4, 32), (1, 1, 64)]
    assert shapes(model, "Dense") == [(64,), (2,)]
    assert model.count_params() == 32_354


def test_zleepnet_at_1_hz_has_the_same_weights():
    model = built("zleepnet-1hz").model
    assert (model.input_shape[1:], model.count_params()) == ((6, 6, 1), 32_354)


def test_zleepnet_refuses_a_length_that_is_no_square():
    with pytest.raises(ApneaEdgeError, match="480 is no square"):
        build_network("zleepnet", 480, 1, {})


def test_the_abdominal_network_has_the_published_layers():
    model = build_network("abdomen-cnn", 6000, 1, {}).model
    assert shapes(model, "BatchNormalization") == [(1, 6000, 128), (1, 3000, 64), (1, 1500, 32)]
    assert shapes(model, "Flatten", "Dense") == [(24_000,), (64,), (16,), (8,), (4,), (2,)]
    assert [one.rate for one in model.layers if hasattr(one, "rate")] == [0.4] * 5
    assert model.count_params() == 1_569_510


def test_the_severity_network_has_the_published_layers():
    model = built("ecg-severity").model
    assert shapes(model, "Conv2D") == [(1, 2951, 20), (1, 1446, 16), (1, 714, 8)]
    assert shapes(model, "Flatten", "Dense") == [(2856,), (4,)]
    assert model.count_params() == 23_356


def test_googlenet_has_nine_blocks_of_n_by_1_kernels_and_two_auxiliary_heads():
    network = built("googlenet", channels=2)
    model = network.model
    assert model.input_shape[1:] == (180, 1, 2)
    assert shapes(model, "Concatenate") == [
        *((23, 1, width) for width in (256, 480)),
        *((12, 1, width) for width in (512, 512, 512, 528, 832)),
        *((6, 1, width) for width in (832, 1024)),
    ]
    kernels = {one.kernel_size for one in model.layers if hasattr(one, "kernel_size")}
    assert kernels == {(1, 1), (3, 1), (5, 1), (7, 1)}
    assert [output.shape[1:] for output in network.trainer.outputs] == [(2,)] * 3
    assert network.loss_weights == (1, 0.3, 0.3)


def test_the_lstm_has_2048_units_each_way_and_reads_the_last_pooling():
    assert load_recipe("googlenet-bilstm").options["units"] == 2048
    lstm = built("googlenet-bilstm", units=8).model.get_layer("bilstm")
    assert (lstm.input.shape[1:], lstm.output.shape[1:]) == ((6, 1024), (16,))
    assert lstm.count_params() == 2 * 4 * 8 * (1024 + 8 + 1)
