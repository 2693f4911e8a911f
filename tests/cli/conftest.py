import pytest
from synthetic import rates

from bayes_mortality.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds tables.csv, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    rates(range(1970, 2011, 10), ["male"]).to_csv("tables.csv", index=False)

    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return command
