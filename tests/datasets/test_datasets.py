import hashlib
import io
import urllib.error
import urllib.request
import zipfile
from importlib import resources

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import DataError, DataWarning, datasets
from jaxsurv.datasets import _heart_failure
from tests.support import reference

CSV = b"time,DEATH_EVENT\n4,1\n6,0\n"


@pytest.mark.parametrize("name", reference("frames")["data_sets"])
def test_bundled_data_equal_those_of_r(name):
    expected, data = reference("frames")["data_sets"][name], getattr(datasets, name)()
    assert (len(data), list(data)) == (expected["rows"], expected["names"])
    assert data.isna().sum().tolist() == expected["missing"]
    for column, levels in dict(expected["levels"]).items():
        assert list(data[column].cat.categories) == levels
        data[column] = data[column].cat.codes + 1
    assert_allclose(np.arange(1, len(data) + 1) @ data.fillna(0), expected["sums"], rtol=1e-12)
    assert f"\n{name} " in (resources.files(datasets) / "data" / "NOTICE").read_text()


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_heart_failure._FILE), content)
    return file.getvalue()


@pytest.fixture(autouse=True)
def answers(monkeypatch, tmp_path):
    """What the stand-in for the repository gives to each request in turn."""
    queue = []

    def urlopen(url, timeout):
        answer = queue.pop(0)
        if isinstance(answer, Exception):
            raise answer
        return io.BytesIO(answer)

    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    monkeypatch.setattr(_heart_failure, "_SHA256", hashlib.sha256(CSV).hexdigest())
    monkeypatch.setenv("JAXSURV_DATA", str(tmp_path / "cache"))
    return queue


@pytest.mark.parametrize(
    "content", [CSV, zipped(CSV), b"\xef\xbb\xbf" + CSV.replace(b"\n", b"\r\n")]
)
def test_heart_failure_from_a_path(content, tmp_path):
    (tmp_path / "file").write_bytes(content)
    assert datasets.heart_failure(tmp_path / "file").time.tolist() == [4, 6]


@pytest.mark.parametrize("content", [CSV.replace(b"4", b"5"), zipped(CSV)[:60], b""])
def test_another_file_is_refused_and_never_cached(content, answers, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(DataError, match="not the published"):
        datasets.heart_failure(tmp_path / "file")
    answers.append(content)
    with pytest.raises(DataError, match="SHA-256"):
        datasets.heart_failure()
    assert not (tmp_path / "cache").exists()


def test_the_download_is_cached_and_a_damaged_cache_is_replaced(answers, tmp_path):
    answers += [zipped(CSV)] * 2
    assert datasets.heart_failure().equals(datasets.heart_failure())
    assert len(answers) == 1
    [cached] = (tmp_path / "cache").iterdir()
    cached.write_bytes(CSV[:-4])
    assert len(datasets.heart_failure()) == 2 and cached.read_bytes() == CSV


def test_offline(answers):
    answers.append(urllib.error.URLError("no route"))
    with pytest.raises(ConnectionError, match=r"no route.*offline.*heart_failure\(path\).*cache"):
        datasets.heart_failure()


def test_an_unwritable_cache_still_gives_the_data(answers, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    answers.append(zipped(CSV))
    with pytest.warns(DataWarning, match="JAXSURV_DATA"):
        assert len(datasets.heart_failure()) == 2
