import numpy as np
import psutil
import pytest

from mhdc_core.study.study import Study
from tests.campaigns.deployment import Deployment
from tests.campaigns.trial import write_sites, write_study

SETTLING, STUDIES = 20, 100
# Keeping one study's rows would cost an agent 72 kB each time, which is 7 MB in all.
MOST_GROWTH = 4e6


@pytest.mark.slow
def test_no_process_grows_over_a_hundred_studies(tmp_path):
    files = write_sites(tmp_path)
    tables = {site: np.loadtxt(path, delimiter=",", skiprows=1) for site, path in files.items()}
    study = Study.load(write_study(tmp_path, target_is_agent=True), None)
    sizes, handles = [], []
    with Deployment(tmp_path) as deployment:
        deployment.enrol(files)
        for site in files:
            deployment.configure(site, "total_budget", 1000)
            # The guard must remember every row that it has seen, and here each study has new ones.
            deployment.configure(site, "max_leverage", 1)
        for number in range(SETTLING + STUDIES):
            # New values each time, so that nothing which was stored can serve again.
            for site, path in files.items():
                np.savetxt(path, tables[site] + number / 100, "%.6f", ",", header="a,b,c,d,e,y", comments="")
            before = deployment.charged()
            deployment.drive(study)
            assert all(now > before[site] for site, now in deployment.charged().items())
            sizes.append(deployment.resident())
            handles.append(
                {name: psutil.Process(p.pid).num_fds() for name, p in deployment.processes.items()}
            )

    def ends(records, name):
        series = [record[name] for record in records]
        return np.median(series[SETTLING - 10 : SETTLING]), np.median(series[-10:])

    for name in sizes[0]:
        print(name, "MB at every 20th study:", [round(size[name] / 1e6, 1) for size in sizes[19::20]])
    for name in sizes[0]:
        assert np.diff(ends(sizes, name)) < MOST_GROWTH, name
        assert np.diff(ends(handles, name)) <= 2, name
