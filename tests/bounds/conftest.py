import pytest

import ccdsl


@pytest.fixture(scope="session")
def solve(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.ccm"

    def solve(text, **arguments):
        path.write_text(text)
        # With a limit a proof may use all of it, so the result does not depend on the machine's speed.
        return ccdsl.solve(path, **{"time_limit": 600} | arguments)

    return solve
