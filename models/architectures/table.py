"""The table of architectures, by their names in recipes. Importing it imports Keras."""

from collections.abc import Callable

from apnea_edge.models.architectures import abdomen_cnn, ecg_severity, googlenet, step, zleepnet
from apnea_edge.models.architectures.network import KerasNetwork

BUILDERS: dict[str, Callable[..., KerasNetwork]] = {
    "abdomen-cnn": abdomen_cnn.build,
    "ecg-severity": ecg_severity.build,
    "googlenet": googlenet.build,
    "googlenet-bilstm": googlenet.build_with_lstm,
    "step": step.build,
    "zleepnet": zleepnet.build,
}
