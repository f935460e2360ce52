import time

import pytest

from service.ledger import studies
from tests.service.hosts import Ledger
from tests.service.live import NO_RUNS
from tests.service.postgresql import postgresql
from tests.support import small_study, until

pytestmark = pytest.mark.site


def test_a_study_goes_on_after_the_database_was_cut_off(host, other, tmp_path):
    with postgresql(other) as socket:
        ledger = Ledger(tmp_path, database_url=f"postgresql://smclab@/postgres?host={socket}")
        far = "--database-url=postgresql://smclab@10.77.0.2/postgres"
        serve = host.start("smclab", "serve", "--home", tmp_path, far, "--cpus=1")
        endless = small_study(methods=[{"name": "kalman"}], replicates=10**6, grid={}, **NO_RUNS)
        study = studies.submit(ledger.database, endless)
        until(lambda: ledger.status(study).fits.done and not ledger.health().problems)
        other.run("ip", "link", "set", "wire", "down")
        time.sleep(30)
        before = ledger.status(study).fits.done
        other.run("ip", "link", "set", "wire", "up")
        mended = time.monotonic()
        until(lambda: ledger.status(study).fits.done > before and not ledger.health().problems)
        print(f"going again after {time.monotonic() - mended:.1f} s")
        serve.terminate()
        assert serve.wait(100) == 0
