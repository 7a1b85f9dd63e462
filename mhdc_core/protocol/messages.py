"""The closed set of requests that a site answers, and their answers. None of them holds a row.

A site keeps what earlier requests of a run made, under the names that they gave. It is deterministic,
so replaying a run's requests in order rebuilds that state.

Sizes: P features, q terms, k parameters. A feature's index is its place in `Design.features`.
"""

from typing import TypeAlias

from mhdc_core.data.catalog import Catalog
from mhdc_core.protocol.abilities import PLAN_ABILITIES
from mhdc_core.protocol.calibration import Calibrate, DescribeModels, Done, FitModels, SetProjection
from mhdc_core.protocol.comparison import CompareWithModel
from mhdc_core.protocol.jobs import Groups, JobFailure, OpenJobs, SelectJob
from mhdc_core.protocol.profiles import (
    DescribeSource,
    DescribeTarget,
    ListColumns,
    SourceProfile,
    TargetProfile,
)
from mhdc_core.protocol.request import Refusal
from mhdc_core.protocol.shares import DescribeMoments, Split, SplitTarget
from mhdc_core.protocol.sums import Evaluate, SumInfluence, SumPowers
from mhdc_core.protocol.tilting import SetTilt, SumTilted
from mhdc_core.stats.calibration.entropy import TiltedSums
from mhdc_core.stats.calibration.models import Calibration, ModelMoments, Models, TargetMoments
from mhdc_core.stats.inference.influence import InfluenceSums, PowerSums
from mhdc_core.stats.inference.model_comparison import ModelComparison
from mhdc_core.stats.score import Score

Request: TypeAlias = (
    ListColumns
    | OpenJobs
    | SelectJob
    | DescribeTarget
    | DescribeSource
    | DescribeMoments
    | SplitTarget
    | FitModels
    | DescribeModels
    | Calibrate
    | SetProjection
    | Evaluate
    | SumInfluence
    | SumPowers
    | SumTilted
    | SetTilt
    | CompareWithModel
)
Answer: TypeAlias = (
    Refusal
    | Catalog
    | Groups
    | JobFailure
    | TargetProfile
    | SourceProfile
    | TargetMoments
    | Split
    | Models
    | ModelMoments
    | Calibration
    | Done
    | Score
    | InfluenceSums
    | PowerSums
    | TiltedSums
    | ModelComparison
)


# A site lists these in its profile, since an agent of the first release knows none of them.
ABILITIES = (CompareWithModel.__name__, SumTilted.__name__, *PLAN_ABILITIES)
