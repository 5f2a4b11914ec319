import pytest
from hypothesis import given
from hypothesis import strategies as st

from apnea_edge.bundle import load_bundle
from apnea_edge.engines.graph import read_graph
from apnea_edge.engines.litert import open_interpreter
from apnea_edge.errors import ApneaEdgeError

MODEL = load_bundle("spo2").read("tflite")


def test_tensors_are_those_that_litert_sees():
    graph, interpreter = read_graph(MODEL), open_interpreter(MODEL, reference=True)
    for tensor, seen in zip(graph.tensors, interpreter.get_tensor_details(), strict=False):
        assert (tensor.name, list(tensor.shape)) == (seen["name"], seen["shape"].tolist())
        assert list(tensor.scales) == seen["quantization_parameters"]["scales"].tolist()
        if tensor.data is not None:
            assert (tensor.data == interpreter.get_tensor(tensor.index)).all()
    convolution = next(one for one in graph.operators if one.name == "CONV_2D")
    assert convolution.options["fused_activation_function"] == "RELU"
    assert convolution.options["stride_h"] == 1


@pytest.mark.parametrize("content", [b"", b"not a model at all", MODEL[:2000]])
def test_what_is_no_model_gives_one_message(content):
    with pytest.raises(ApneaEdgeError, match="TFLite"):
        read_graph(content)


@given(st.dictionaries(st.integers(0, len(MODEL) - 1), st.integers(0, 255), max_size=30))
def test_a_damaged_model_is_read_or_refused(changes):
    content = bytes(changes.get(place, byte) for place, byte in enumerate(MODEL))
    try:
        graph = read_graph(content)
    except ApneaEdgeError:
        return
    assert all(tensor in graph.tensors for tensor in graph.inputs)
