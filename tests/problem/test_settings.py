import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.settings import parse_settings, read_settings
from eit_fenicsx.problem.sections.base import Section
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection


class Problem(Section):
    data: DataSection
    protocol: ProtocolSection | None = None


TEXT = "# Jyväskylä\n[data]\nfile = 'runs\\ä.csv'\nunit = 'MV'\n[protocol]\ndrive = 'Opposite'\n"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(" = ", "\u00a0=\u00a0").encode(),
        TEXT.replace("ä", "a\u0308").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content)
    problem = read_settings(tmp_path / "p.toml", Problem)
    assert problem.data.file == tmp_path / "runs" / "ä.csv"
    assert (problem.data.unit, problem.protocol.drive) == ("mV", "opposite")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("frame_rat = 1", r"\[data\] frame_rat: unknown key. Did you mean 'frame_rate'"),
        ("[protocl]", r"\[protocl\]: unknown section. Did you mean 'protocol'"),
        ("format = 'kit5'", "Did you mean 'kit4'"),
        ("frame_rate = true", "not true or false"),
        ("dead_electrodes = [2, true]", "not true or false"),
        ("dead_electrodes = [2, 0]", "dead_electrodes item 2: should be greater than 0"),
        ("frame_rate = nan", "finite"),
        ("frame_rate = 0,5", "decimal point"),
        ("frame_rate = 13 Hz", "without a unit"),
        ("unit = “mV”", "curly quotes"),
        ("unit = mV", "in double quotes"),
        ("magnitudes = True", "lower case"),
        ('reference = "C:\\Users\\a.csv"', "single quotes"),
        ('reference = "runs\\tank.csv"', "single quotes"),
        ("frames = '9-2'", "range such as"),
        ("frames = '1-999999999'", "limit"),
        ("file = 'b'", "only once"),
    ],
)
def test_faults_name_their_line(tmp_path, line, message):
    (tmp_path / "p.toml").write_text(f"[data]\nfile = 'a'\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"p.toml: line 3: .*{message}"):
        read_settings(tmp_path / "p.toml", Problem)


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"data": {}}, r"call: \[data\] file: is required"),
        ({"file": "a"}, r"belongs under \[data\]"),
        ({"data": {"file": "a"}, "protocol": {"drive": "oposite"}}, "Did you mean 'opposite'"),
        ({"data": {"file": "a"}, "protocol": {"drive": "skip", "currents": "c"}}, "not both"),
    ],
)
def test_faults_in_python_values(tmp_path, mapping, message):
    with pytest.raises(InputError, match=message):
        parse_settings(mapping, Problem, tmp_path, "call")
