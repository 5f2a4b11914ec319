import pytest
from click.testing import CliRunner

from apnea_edge.cli import cli
from apnea_edge.converters import convert as converting
from apnea_edge.converters import trial


@pytest.fixture
def command(monkeypatch, tmp_path):
    """`command("convert ...")` runs in `tmp_path`, and in this process, which has TensorFlow."""
    for module in (converting, trial):
        monkeypatch.setattr(module, "apart", lambda function, *arguments: function(*arguments))
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(cli, line.split(), catch_exceptions=False)
