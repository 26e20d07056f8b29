import matplotlib
import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def global_style_is_left_alone():
    pyplot.close(pyplot.figure())  # settles the backend
    before = dict(matplotlib.rcParams)
    yield
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before
