"""The commands that fit one study on this machine."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from mhdc._cli.options import Data, Jobs, Json, Methods, Out, PolicyName, Seed, StudyPath, Variance, Verbose
from mhdc._cli.results import deliver, prepare
from mhdc._cli.start_up import collection_paused, compiling_announced, import_for_fit, unlimited_cores
from mhdc._progress import progress_line

if TYPE_CHECKING:
    from mhdc._result.document import FitDocument
    from mhdc._result.results_document import ResultsDocument
    from mhdc_core.study.study import Study


def fit(
    study: StudyPath,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    methods: Methods = None,
    variance: Variance = None,
    seed: Seed = None,
    jobs: Jobs = None,
    verbose: Verbose = False,
) -> None:
    """Fit a study whose files are all here."""
    loaded = load_study(study, data, methods, variance, seed, out)
    import_for_fit()
    from mhdc._fit import fit_jobs, fit_study

    jobs = unlimited_cores() if jobs is None else jobs
    with progress_line() as progress, compiling_announced():
        result = (fit_jobs if loaded.has_jobs else fit_study)(loaded, progress, jobs)
    deliver(result._document, as_json, out, verbose)


def rehearse(
    study: StudyPath,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    methods: Methods = None,
    variance: Variance = None,
    seed: Seed = None,
    policy: PolicyName = None,
    verbose: Verbose = False,
) -> None:
    """Run a study as a real federation on this machine.

    Each source gets its own process, and sends only summaries, over gRPC with mutual TLS.
    No steward approves studies by hand, even under the strict policy.
    """
    deliver(_rehearse(load_study(study, data, methods, variance, seed, out), policy), as_json, out, verbose)


def demo(
    as_json: Json = False,
    out: Out = None,
    methods: Methods = None,
    variance: Variance = None,
    seed: Seed = None,
    verbose: Verbose = False,
) -> None:
    """Run a simulated ozone network, and show the truth beside it."""
    from mhdc._demo import INTRODUCTION, beside_truth, write_network
    from mhdc._result.document import FitDocument

    print(f"{INTRODUCTION}\n", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="mhdc-demo-") as folder:
        network = write_network(Path(folder), abs(seed or 0))
        document = _rehearse(load_study(network.study, None, methods, variance, seed, out), quiet=not verbose)
    assert isinstance(document, FitDocument)
    document.simulated, document.truth = True, network.truth.tolist()
    deliver(document, as_json, out, verbose, beside_truth(document, network.truth))


def load_study(
    path: Path,
    data: Path | None,
    methods: list[str] | None,
    variance: str | None,
    seed: int | None,
    out: Path | None,
) -> "Study":
    """The study with the command's options applied, once it is known that `out` can take its result."""
    with collection_paused():
        from mhdc_core.study.study import Study

    study = Study.load(path, data).with_options(methods, variance, seed)
    prepare(out, study.input_paths())
    return study


def _rehearse(
    study: "Study", policy: str | None = None, quiet: bool = False
) -> "FitDocument | ResultsDocument":
    from mhdc._rehearse import rehearse as run
    from mhdc._sizing import judge_files
    from mhdc_core.methods.registry import check_federated

    check_federated(study.methods)
    judge_files(study, federated=True)
    with progress_line(only_on_terminal=quiet) as progress, compiling_announced():
        found, traffic = run(study, progress=progress, policy=policy)
    from mhdc._result.results_document import write_federated

    return write_federated(study, found, traffic)
