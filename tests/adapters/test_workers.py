from functools import partial

from fadecast.adapters.experiment.workers import finished, report_share
from tools.daemons import until


def halfway_until(path):
    report_share(0.5)
    until(path.exists)
    return path.name


def test_a_job_under_way_counts_by_the_share_that_it_reports(tmp_path):
    seen = []

    def watch(done):
        seen.append(done)
        if done % 1:
            (tmp_path / str(int(done))).touch()

    jobs = [partial(halfway_until, tmp_path / name) for name in "01"]
    assert dict(finished(jobs, 1, None, watch)) == {0: "0", 1: "1"}
    assert seen == sorted(seen) and {0.5, 1.5, 2.0} <= set(seen)
