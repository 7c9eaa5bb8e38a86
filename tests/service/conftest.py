import pytest

from tests import sample_campaigns as samples
from tests.running_service import served


@pytest.fixture
def hamlet(tmp_path):
    """The file of a campaign with one task at 0 metres and one at 2000, both for half an hour."""
    tasks = ("well", 0, 50, 0, 30, 1), ("mill", 2000, 50, 0, 30, 1)
    return samples.small_campaign(tmp_path / "hamlet.db", *tasks).path


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One service for a module's tests, with its clock stopped just before the campaign starts."""
    path = samples.small_campaign(
        tmp_path_factory.mktemp("shared") / "c.db", ("well", 0, 50, 0, 30, 1)
    ).path
    with served(path) as client:
        client.path = path
        yield client
