import pytest
from threadpoolctl import threadpool_limits

import nmrplan


@pytest.fixture(scope="session")
def queue(tmp_path_factory):
    """Plans a request, once. Tests that change the queue take a copy."""
    planned = {}

    def plan(molecule="chloroform", vendor="bruker", lab=None, **tables):
        request = {"name": "run", "molecule": molecule, "spectrometer": f"{vendor}-500"} | tables
        if (key := repr((request, lab))) not in planned:
            out = tmp_path_factory.mktemp("queue") / "queue"
            nmrplan.plan(request, out=out, lab=lab)
            planned[key] = out
        return planned[key]

    return plan


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threads slow the many small matrix exponentials of the tests' console."""
    with threadpool_limits(1):
        yield


@pytest.fixture(params=["bruker", "varian"])
def vendor(request):
    return request.param
