from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Floats(_message.Message):
    __slots__ = ("shape", "data")
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Ints(_message.Message):
    __slots__ = ("shape", "data")
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Flags(_message.Message):
    __slots__ = ("shape", "data")
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Count(_message.Message):
    __slots__ = ("key", "value")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    key: str
    value: int
    def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...

class Request(_message.Message):
    __slots__ = ("list_columns", "open_jobs", "select_job", "describe_target", "survey", "split_target", "describe_goal", "fit_models", "describe_models", "calibrate", "adopt", "evaluate", "sum_influence", "sum_powers", "compare_with_model", "sum_tilted", "set_tilt")
    LIST_COLUMNS_FIELD_NUMBER: _ClassVar[int]
    OPEN_JOBS_FIELD_NUMBER: _ClassVar[int]
    SELECT_JOB_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_TARGET_FIELD_NUMBER: _ClassVar[int]
    SURVEY_FIELD_NUMBER: _ClassVar[int]
    SPLIT_TARGET_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_GOAL_FIELD_NUMBER: _ClassVar[int]
    FIT_MODELS_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_MODELS_FIELD_NUMBER: _ClassVar[int]
    CALIBRATE_FIELD_NUMBER: _ClassVar[int]
    ADOPT_FIELD_NUMBER: _ClassVar[int]
    EVALUATE_FIELD_NUMBER: _ClassVar[int]
    SUM_INFLUENCE_FIELD_NUMBER: _ClassVar[int]
    SUM_POWERS_FIELD_NUMBER: _ClassVar[int]
    COMPARE_WITH_MODEL_FIELD_NUMBER: _ClassVar[int]
    SUM_TILTED_FIELD_NUMBER: _ClassVar[int]
    SET_TILT_FIELD_NUMBER: _ClassVar[int]
    list_columns: ListColumns
    open_jobs: OpenJobs
    select_job: SelectJob
    describe_target: DescribeTarget
    survey: Survey
    split_target: SplitTarget
    describe_goal: DescribeGoal
    fit_models: FitModels
    describe_models: DescribeModels
    calibrate: Calibrate
    adopt: Adopt
    evaluate: Evaluate
    sum_influence: SumInfluence
    sum_powers: SumPowers
    compare_with_model: CompareWithModel
    sum_tilted: SumTilted
    set_tilt: SetTilt
    def __init__(self, list_columns: _Optional[_Union[ListColumns, _Mapping]] = ..., open_jobs: _Optional[_Union[OpenJobs, _Mapping]] = ..., select_job: _Optional[_Union[SelectJob, _Mapping]] = ..., describe_target: _Optional[_Union[DescribeTarget, _Mapping]] = ..., survey: _Optional[_Union[Survey, _Mapping]] = ..., split_target: _Optional[_Union[SplitTarget, _Mapping]] = ..., describe_goal: _Optional[_Union[DescribeGoal, _Mapping]] = ..., fit_models: _Optional[_Union[FitModels, _Mapping]] = ..., describe_models: _Optional[_Union[DescribeModels, _Mapping]] = ..., calibrate: _Optional[_Union[Calibrate, _Mapping]] = ..., adopt: _Optional[_Union[Adopt, _Mapping]] = ..., evaluate: _Optional[_Union[Evaluate, _Mapping]] = ..., sum_influence: _Optional[_Union[SumInfluence, _Mapping]] = ..., sum_powers: _Optional[_Union[SumPowers, _Mapping]] = ..., compare_with_model: _Optional[_Union[CompareWithModel, _Mapping]] = ..., sum_tilted: _Optional[_Union[SumTilted, _Mapping]] = ..., set_tilt: _Optional[_Union[SetTilt, _Mapping]] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("refusal", "catalog", "groups", "job_failure", "target_profile", "source_profile", "split", "goal", "models", "model_moments", "calibration", "done", "score", "influence_sums", "power_sums", "model_comparison", "tilted_sums")
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    CATALOG_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    JOB_FAILURE_FIELD_NUMBER: _ClassVar[int]
    TARGET_PROFILE_FIELD_NUMBER: _ClassVar[int]
    SOURCE_PROFILE_FIELD_NUMBER: _ClassVar[int]
    SPLIT_FIELD_NUMBER: _ClassVar[int]
    GOAL_FIELD_NUMBER: _ClassVar[int]
    MODELS_FIELD_NUMBER: _ClassVar[int]
    MODEL_MOMENTS_FIELD_NUMBER: _ClassVar[int]
    CALIBRATION_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    INFLUENCE_SUMS_FIELD_NUMBER: _ClassVar[int]
    POWER_SUMS_FIELD_NUMBER: _ClassVar[int]
    MODEL_COMPARISON_FIELD_NUMBER: _ClassVar[int]
    TILTED_SUMS_FIELD_NUMBER: _ClassVar[int]
    refusal: Refusal
    catalog: Catalog
    groups: Groups
    job_failure: JobFailure
    target_profile: TargetProfile
    source_profile: SourceProfile
    split: Split
    goal: Goal
    models: Models
    model_moments: ModelMoments
    calibration: Calibration
    done: Done
    score: Score
    influence_sums: InfluenceSums
    power_sums: PowerSums
    model_comparison: ModelComparison
    tilted_sums: TiltedSums
    def __init__(self, refusal: _Optional[_Union[Refusal, _Mapping]] = ..., catalog: _Optional[_Union[Catalog, _Mapping]] = ..., groups: _Optional[_Union[Groups, _Mapping]] = ..., job_failure: _Optional[_Union[JobFailure, _Mapping]] = ..., target_profile: _Optional[_Union[TargetProfile, _Mapping]] = ..., source_profile: _Optional[_Union[SourceProfile, _Mapping]] = ..., split: _Optional[_Union[Split, _Mapping]] = ..., goal: _Optional[_Union[Goal, _Mapping]] = ..., models: _Optional[_Union[Models, _Mapping]] = ..., model_moments: _Optional[_Union[ModelMoments, _Mapping]] = ..., calibration: _Optional[_Union[Calibration, _Mapping]] = ..., done: _Optional[_Union[Done, _Mapping]] = ..., score: _Optional[_Union[Score, _Mapping]] = ..., influence_sums: _Optional[_Union[InfluenceSums, _Mapping]] = ..., power_sums: _Optional[_Union[PowerSums, _Mapping]] = ..., model_comparison: _Optional[_Union[ModelComparison, _Mapping]] = ..., tilted_sums: _Optional[_Union[TiltedSums, _Mapping]] = ...) -> None: ...

class Clock(_message.Message):
    __slots__ = ("columns", "first_day", "last_day", "block", "format", "zone", "stamp")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    LAST_DAY_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    first_day: str
    last_day: str
    block: int
    format: str
    zone: str
    stamp: str
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., first_day: _Optional[str] = ..., last_day: _Optional[str] = ..., block: _Optional[int] = ..., format: _Optional[str] = ..., zone: _Optional[str] = ..., stamp: _Optional[str] = ...) -> None: ...

class Tuning(_message.Message):
    __slots__ = ("solver", "min_count", "folds", "deff", "tolerance", "ratio_penalty", "outcome_penalty", "relax", "projection_penalty", "bandwidth")
    SOLVER_FIELD_NUMBER: _ClassVar[int]
    MIN_COUNT_FIELD_NUMBER: _ClassVar[int]
    FOLDS_FIELD_NUMBER: _ClassVar[int]
    DEFF_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    RATIO_PENALTY_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_PENALTY_FIELD_NUMBER: _ClassVar[int]
    RELAX_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_PENALTY_FIELD_NUMBER: _ClassVar[int]
    BANDWIDTH_FIELD_NUMBER: _ClassVar[int]
    solver: str
    min_count: int
    folds: int
    deff: float
    tolerance: float
    ratio_penalty: float
    outcome_penalty: float
    relax: float
    projection_penalty: float
    bandwidth: float
    def __init__(self, solver: _Optional[str] = ..., min_count: _Optional[int] = ..., folds: _Optional[int] = ..., deff: _Optional[float] = ..., tolerance: _Optional[float] = ..., ratio_penalty: _Optional[float] = ..., outcome_penalty: _Optional[float] = ..., relax: _Optional[float] = ..., projection_penalty: _Optional[float] = ..., bandwidth: _Optional[float] = ...) -> None: ...

class ColumnValues(_message.Message):
    __slots__ = ("column", "values")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    column: str
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, column: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ...) -> None: ...

class SampleDesign(_message.Message):
    __slots__ = ("cluster", "weights", "counts")
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    cluster: str
    weights: str
    counts: str
    def __init__(self, cluster: _Optional[str] = ..., weights: _Optional[str] = ..., counts: _Optional[str] = ...) -> None: ...

class OwnKeys(_message.Message):
    __slots__ = ("site", "where", "design")
    SITE_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    site: str
    where: _containers.RepeatedScalarFieldContainer[str]
    design: SampleDesign
    def __init__(self, site: _Optional[str] = ..., where: _Optional[_Iterable[str]] = ..., design: _Optional[_Union[SampleDesign, _Mapping]] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("formula", "family", "quantile", "equation", "covariates", "all_covariates", "lags", "squares", "where", "ratio_models", "outcome_models", "basis", "clock", "cluster", "weights", "tuning", "seed", "missing_codes", "column_codes", "as_level", "levels", "labelled", "keep_missing", "treatment", "arms", "counts", "own_keys", "rows_as_clusters", "lifted_min_count")
    FORMULA_FIELD_NUMBER: _ClassVar[int]
    FAMILY_FIELD_NUMBER: _ClassVar[int]
    QUANTILE_FIELD_NUMBER: _ClassVar[int]
    EQUATION_FIELD_NUMBER: _ClassVar[int]
    COVARIATES_FIELD_NUMBER: _ClassVar[int]
    ALL_COVARIATES_FIELD_NUMBER: _ClassVar[int]
    LAGS_FIELD_NUMBER: _ClassVar[int]
    SQUARES_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    RATIO_MODELS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_MODELS_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    TUNING_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    MISSING_CODES_FIELD_NUMBER: _ClassVar[int]
    COLUMN_CODES_FIELD_NUMBER: _ClassVar[int]
    AS_LEVEL_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    LABELLED_FIELD_NUMBER: _ClassVar[int]
    KEEP_MISSING_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    ARMS_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    OWN_KEYS_FIELD_NUMBER: _ClassVar[int]
    ROWS_AS_CLUSTERS_FIELD_NUMBER: _ClassVar[int]
    LIFTED_MIN_COUNT_FIELD_NUMBER: _ClassVar[int]
    formula: str
    family: str
    quantile: float
    equation: str
    covariates: _containers.RepeatedScalarFieldContainer[str]
    all_covariates: bool
    lags: _containers.RepeatedScalarFieldContainer[int]
    squares: bool
    where: _containers.RepeatedScalarFieldContainer[str]
    ratio_models: _containers.RepeatedScalarFieldContainer[str]
    outcome_models: _containers.RepeatedScalarFieldContainer[str]
    basis: str
    clock: Clock
    cluster: str
    weights: str
    tuning: Tuning
    seed: int
    missing_codes: _containers.RepeatedScalarFieldContainer[str]
    column_codes: _containers.RepeatedCompositeFieldContainer[ColumnValues]
    as_level: _containers.RepeatedScalarFieldContainer[str]
    levels: _containers.RepeatedCompositeFieldContainer[ColumnValues]
    labelled: bool
    keep_missing: bool
    treatment: str
    arms: _containers.RepeatedScalarFieldContainer[str]
    counts: str
    own_keys: _containers.RepeatedCompositeFieldContainer[OwnKeys]
    rows_as_clusters: bool
    lifted_min_count: int
    def __init__(self, formula: _Optional[str] = ..., family: _Optional[str] = ..., quantile: _Optional[float] = ..., equation: _Optional[str] = ..., covariates: _Optional[_Iterable[str]] = ..., all_covariates: bool = ..., lags: _Optional[_Iterable[int]] = ..., squares: bool = ..., where: _Optional[_Iterable[str]] = ..., ratio_models: _Optional[_Iterable[str]] = ..., outcome_models: _Optional[_Iterable[str]] = ..., basis: _Optional[str] = ..., clock: _Optional[_Union[Clock, _Mapping]] = ..., cluster: _Optional[str] = ..., weights: _Optional[str] = ..., tuning: _Optional[_Union[Tuning, _Mapping]] = ..., seed: _Optional[int] = ..., missing_codes: _Optional[_Iterable[str]] = ..., column_codes: _Optional[_Iterable[_Union[ColumnValues, _Mapping]]] = ..., as_level: _Optional[_Iterable[str]] = ..., levels: _Optional[_Iterable[_Union[ColumnValues, _Mapping]]] = ..., labelled: bool = ..., keep_missing: bool = ..., treatment: _Optional[str] = ..., arms: _Optional[_Iterable[str]] = ..., counts: _Optional[str] = ..., own_keys: _Optional[_Iterable[_Union[OwnKeys, _Mapping]]] = ..., rows_as_clusters: bool = ..., lifted_min_count: _Optional[int] = ...) -> None: ...

class ListColumns(_message.Message):
    __slots__ = ("plan",)
    PLAN_FIELD_NUMBER: _ClassVar[int]
    plan: Plan
    def __init__(self, plan: _Optional[_Union[Plan, _Mapping]] = ...) -> None: ...

class Group(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, values: _Optional[_Iterable[str]] = ...) -> None: ...

class OpenJobs(_message.Message):
    __slots__ = ("plan", "by", "groups")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    plan: Plan
    by: _containers.RepeatedScalarFieldContainer[str]
    groups: _containers.RepeatedCompositeFieldContainer[Group]
    def __init__(self, plan: _Optional[_Union[Plan, _Mapping]] = ..., by: _Optional[_Iterable[str]] = ..., groups: _Optional[_Iterable[_Union[Group, _Mapping]]] = ...) -> None: ...

class Groups(_message.Message):
    __slots__ = ("groups", "incomplete")
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    INCOMPLETE_FIELD_NUMBER: _ClassVar[int]
    groups: _containers.RepeatedCompositeFieldContainer[Group]
    incomplete: bool
    def __init__(self, groups: _Optional[_Iterable[_Union[Group, _Mapping]]] = ..., incomplete: bool = ...) -> None: ...

class SelectJob(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: int
    def __init__(self, job: _Optional[int] = ...) -> None: ...

class JobFailure(_message.Message):
    __slots__ = ("message", "exit_status")
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    EXIT_STATUS_FIELD_NUMBER: _ClassVar[int]
    message: str
    exit_status: int
    def __init__(self, message: _Optional[str] = ..., exit_status: _Optional[int] = ...) -> None: ...

class DescribeTarget(_message.Message):
    __slots__ = ("plan",)
    PLAN_FIELD_NUMBER: _ClassVar[int]
    plan: Plan
    def __init__(self, plan: _Optional[_Union[Plan, _Mapping]] = ...) -> None: ...

class Category(_message.Message):
    __slots__ = ("name", "levels")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    name: str
    levels: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., levels: _Optional[_Iterable[str]] = ...) -> None: ...

class Scaling(_message.Message):
    __slots__ = ("name", "mean", "sd")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SD_FIELD_NUMBER: _ClassVar[int]
    name: str
    mean: float
    sd: float
    def __init__(self, name: _Optional[str] = ..., mean: _Optional[float] = ..., sd: _Optional[float] = ...) -> None: ...

class Curve(_message.Message):
    __slots__ = ("name", "numbers")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    name: str
    numbers: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., numbers: _Optional[_Iterable[float]] = ...) -> None: ...

class Range(_message.Message):
    __slots__ = ("name", "low", "high")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    name: str
    low: float
    high: float
    def __init__(self, name: _Optional[str] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class Unit(_message.Message):
    __slots__ = ("column", "unit")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    column: str
    unit: str
    def __init__(self, column: _Optional[str] = ..., unit: _Optional[str] = ...) -> None: ...

class Layout(_message.Message):
    __slots__ = ("step", "categories", "scalings", "centre", "scale", "indicator", "units", "curves")
    STEP_FIELD_NUMBER: _ClassVar[int]
    CATEGORIES_FIELD_NUMBER: _ClassVar[int]
    SCALINGS_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    INDICATOR_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    CURVES_FIELD_NUMBER: _ClassVar[int]
    step: int
    categories: _containers.RepeatedCompositeFieldContainer[Category]
    scalings: _containers.RepeatedCompositeFieldContainer[Scaling]
    centre: Floats
    scale: Floats
    indicator: Flags
    units: _containers.RepeatedCompositeFieldContainer[Unit]
    curves: _containers.RepeatedCompositeFieldContainer[Curve]
    def __init__(self, step: _Optional[int] = ..., categories: _Optional[_Iterable[_Union[Category, _Mapping]]] = ..., scalings: _Optional[_Iterable[_Union[Scaling, _Mapping]]] = ..., centre: _Optional[_Union[Floats, _Mapping]] = ..., scale: _Optional[_Union[Floats, _Mapping]] = ..., indicator: _Optional[_Union[Flags, _Mapping]] = ..., units: _Optional[_Iterable[_Union[Unit, _Mapping]]] = ..., curves: _Optional[_Iterable[_Union[Curve, _Mapping]]] = ...) -> None: ...

class Frame(_message.Message):
    __slots__ = ("layout", "term_centre", "whitening", "block_origin", "block_width", "probabilities", "cuts", "moments")
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    TERM_CENTRE_FIELD_NUMBER: _ClassVar[int]
    WHITENING_FIELD_NUMBER: _ClassVar[int]
    BLOCK_ORIGIN_FIELD_NUMBER: _ClassVar[int]
    BLOCK_WIDTH_FIELD_NUMBER: _ClassVar[int]
    PROBABILITIES_FIELD_NUMBER: _ClassVar[int]
    CUTS_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    layout: Layout
    term_centre: Floats
    whitening: Floats
    block_origin: int
    block_width: int
    probabilities: Floats
    cuts: Floats
    moments: FeatureMoments
    def __init__(self, layout: _Optional[_Union[Layout, _Mapping]] = ..., term_centre: _Optional[_Union[Floats, _Mapping]] = ..., whitening: _Optional[_Union[Floats, _Mapping]] = ..., block_origin: _Optional[int] = ..., block_width: _Optional[int] = ..., probabilities: _Optional[_Union[Floats, _Mapping]] = ..., cuts: _Optional[_Union[Floats, _Mapping]] = ..., moments: _Optional[_Union[FeatureMoments, _Mapping]] = ...) -> None: ...

class FeatureMoments(_message.Message):
    __slots__ = ("means", "index", "covariance")
    MEANS_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    means: Floats
    index: Ints
    covariance: Floats
    def __init__(self, means: _Optional[_Union[Floats, _Mapping]] = ..., index: _Optional[_Union[Ints, _Mapping]] = ..., covariance: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Survey(_message.Message):
    __slots__ = ("plan", "frame")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    FRAME_FIELD_NUMBER: _ClassVar[int]
    plan: Plan
    frame: Frame
    def __init__(self, plan: _Optional[_Union[Plan, _Mapping]] = ..., frame: _Optional[_Union[Frame, _Mapping]] = ...) -> None: ...

class SourceMeans(_message.Message):
    __slots__ = ("size", "deff", "usable", "means", "gaps")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    DEFF_FIELD_NUMBER: _ClassVar[int]
    USABLE_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    size: float
    deff: float
    usable: Flags
    means: Floats
    gaps: Ints
    def __init__(self, size: _Optional[float] = ..., deff: _Optional[float] = ..., usable: _Optional[_Union[Flags, _Mapping]] = ..., means: _Optional[_Union[Floats, _Mapping]] = ..., gaps: _Optional[_Union[Ints, _Mapping]] = ...) -> None: ...

class SplitTarget(_message.Message):
    __slots__ = ("sources",)
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    sources: _containers.RepeatedCompositeFieldContainer[SourceMeans]
    def __init__(self, sources: _Optional[_Iterable[_Union[SourceMeans, _Mapping]]] = ...) -> None: ...

class LinearIndex(_message.Message):
    __slots__ = ("intercept", "index", "values")
    INTERCEPT_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    intercept: float
    index: Ints
    values: Floats
    def __init__(self, intercept: _Optional[float] = ..., index: _Optional[_Union[Ints, _Mapping]] = ..., values: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Claim(_message.Message):
    __slots__ = ("score", "gaps")
    SCORE_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    score: LinearIndex
    gaps: Ints
    def __init__(self, score: _Optional[_Union[LinearIndex, _Mapping]] = ..., gaps: _Optional[_Union[Ints, _Mapping]] = ...) -> None: ...

class Share(_message.Message):
    __slots__ = ("claims", "own")
    CLAIMS_FIELD_NUMBER: _ClassVar[int]
    OWN_FIELD_NUMBER: _ClassVar[int]
    claims: _containers.RepeatedCompositeFieldContainer[Claim]
    own: int
    def __init__(self, claims: _Optional[_Iterable[_Union[Claim, _Mapping]]] = ..., own: _Optional[int] = ...) -> None: ...

class DescribeGoal(_message.Message):
    __slots__ = ("share",)
    SHARE_FIELD_NUMBER: _ClassVar[int]
    share: Share
    def __init__(self, share: _Optional[_Union[Share, _Mapping]] = ...) -> None: ...

class Goal(_message.Message):
    __slots__ = ("mass", "size", "means", "variances")
    MASS_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    VARIANCES_FIELD_NUMBER: _ClassVar[int]
    mass: float
    size: float
    means: Floats
    variances: Floats
    def __init__(self, mass: _Optional[float] = ..., size: _Optional[float] = ..., means: _Optional[_Union[Floats, _Mapping]] = ..., variances: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class FitModels(_message.Message):
    __slots__ = ("fit", "goal", "share", "usable", "crossable", "deff")
    FIT_FIELD_NUMBER: _ClassVar[int]
    GOAL_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    USABLE_FIELD_NUMBER: _ClassVar[int]
    CROSSABLE_FIELD_NUMBER: _ClassVar[int]
    DEFF_FIELD_NUMBER: _ClassVar[int]
    fit: str
    goal: Goal
    share: Share
    usable: Flags
    crossable: Flags
    deff: float
    def __init__(self, fit: _Optional[str] = ..., goal: _Optional[_Union[Goal, _Mapping]] = ..., share: _Optional[_Union[Share, _Mapping]] = ..., usable: _Optional[_Union[Flags, _Mapping]] = ..., crossable: _Optional[_Union[Flags, _Mapping]] = ..., deff: _Optional[float] = ...) -> None: ...

class RatioModel(_message.Message):
    __slots__ = ("model", "score", "bound", "penalty")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    BOUND_FIELD_NUMBER: _ClassVar[int]
    PENALTY_FIELD_NUMBER: _ClassVar[int]
    model: int
    score: LinearIndex
    bound: float
    penalty: float
    def __init__(self, model: _Optional[int] = ..., score: _Optional[_Union[LinearIndex, _Mapping]] = ..., bound: _Optional[float] = ..., penalty: _Optional[float] = ...) -> None: ...

class OutcomeModel(_message.Message):
    __slots__ = ("model", "score", "link", "lowest", "highest", "spread", "penalty", "relax")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    LINK_FIELD_NUMBER: _ClassVar[int]
    LOWEST_FIELD_NUMBER: _ClassVar[int]
    HIGHEST_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    PENALTY_FIELD_NUMBER: _ClassVar[int]
    RELAX_FIELD_NUMBER: _ClassVar[int]
    model: int
    score: LinearIndex
    link: str
    lowest: float
    highest: float
    spread: float
    penalty: float
    relax: float
    def __init__(self, model: _Optional[int] = ..., score: _Optional[_Union[LinearIndex, _Mapping]] = ..., link: _Optional[str] = ..., lowest: _Optional[float] = ..., highest: _Optional[float] = ..., spread: _Optional[float] = ..., penalty: _Optional[float] = ..., relax: _Optional[float] = ...) -> None: ...

class Models(_message.Message):
    __slots__ = ("ratio", "outcome", "centre", "notes")
    RATIO_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    ratio: _containers.RepeatedCompositeFieldContainer[RatioModel]
    outcome: _containers.RepeatedCompositeFieldContainer[OutcomeModel]
    centre: float
    notes: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ratio: _Optional[_Iterable[_Union[RatioModel, _Mapping]]] = ..., outcome: _Optional[_Iterable[_Union[OutcomeModel, _Mapping]]] = ..., centre: _Optional[float] = ..., notes: _Optional[_Iterable[str]] = ...) -> None: ...

class Point(_message.Message):
    __slots__ = ("beta", "bandwidth")
    BETA_FIELD_NUMBER: _ClassVar[int]
    BANDWIDTH_FIELD_NUMBER: _ClassVar[int]
    beta: Floats
    bandwidth: float
    def __init__(self, beta: _Optional[_Union[Floats, _Mapping]] = ..., bandwidth: _Optional[float] = ...) -> None: ...

class DescribeModels(_message.Message):
    __slots__ = ("fit", "share", "usable", "crossable", "models", "point")
    FIT_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    USABLE_FIELD_NUMBER: _ClassVar[int]
    CROSSABLE_FIELD_NUMBER: _ClassVar[int]
    MODELS_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    fit: str
    share: Share
    usable: Flags
    crossable: Flags
    models: Models
    point: Point
    def __init__(self, fit: _Optional[str] = ..., share: _Optional[_Union[Share, _Mapping]] = ..., usable: _Optional[_Union[Flags, _Mapping]] = ..., crossable: _Optional[_Union[Flags, _Mapping]] = ..., models: _Optional[_Union[Models, _Mapping]] = ..., point: _Optional[_Union[Point, _Mapping]] = ...) -> None: ...

class Moments(_message.Message):
    __slots__ = ("means", "variances")
    MEANS_FIELD_NUMBER: _ClassVar[int]
    VARIANCES_FIELD_NUMBER: _ClassVar[int]
    means: Floats
    variances: Floats
    def __init__(self, means: _Optional[_Union[Floats, _Mapping]] = ..., variances: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class ModelMoments(_message.Message):
    __slots__ = ("ratio_means", "soft", "proxy_means")
    RATIO_MEANS_FIELD_NUMBER: _ClassVar[int]
    SOFT_FIELD_NUMBER: _ClassVar[int]
    PROXY_MEANS_FIELD_NUMBER: _ClassVar[int]
    ratio_means: Floats
    soft: Moments
    proxy_means: Floats
    def __init__(self, ratio_means: _Optional[_Union[Floats, _Mapping]] = ..., soft: _Optional[_Union[Moments, _Mapping]] = ..., proxy_means: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Calibrate(_message.Message):
    __slots__ = ("fit", "moments", "point")
    FIT_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    fit: str
    moments: ModelMoments
    point: Point
    def __init__(self, fit: _Optional[str] = ..., moments: _Optional[_Union[ModelMoments, _Mapping]] = ..., point: _Optional[_Union[Point, _Mapping]] = ...) -> None: ...

class Projection(_message.Message):
    __slots__ = ("free", "index", "values")
    FREE_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    free: Floats
    index: Ints
    values: Floats
    def __init__(self, free: _Optional[_Union[Floats, _Mapping]] = ..., index: _Optional[_Union[Ints, _Mapping]] = ..., values: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Adopt(_message.Message):
    __slots__ = ("fit", "projection")
    FIT_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_FIELD_NUMBER: _ClassVar[int]
    fit: str
    projection: Projection
    def __init__(self, fit: _Optional[str] = ..., projection: _Optional[_Union[Projection, _Mapping]] = ...) -> None: ...

class Evaluate(_message.Message):
    __slots__ = ("fits", "point")
    FITS_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    fits: _containers.RepeatedScalarFieldContainer[str]
    point: Point
    def __init__(self, fits: _Optional[_Iterable[str]] = ..., point: _Optional[_Union[Point, _Mapping]] = ...) -> None: ...

class SumInfluence(_message.Message):
    __slots__ = ("equations", "variance")
    EQUATIONS_FIELD_NUMBER: _ClassVar[int]
    VARIANCE_FIELD_NUMBER: _ClassVar[int]
    equations: _containers.RepeatedCompositeFieldContainer[Evaluate]
    variance: str
    def __init__(self, equations: _Optional[_Iterable[_Union[Evaluate, _Mapping]]] = ..., variance: _Optional[str] = ...) -> None: ...

class SumPowers(_message.Message):
    __slots__ = ("influence", "linear", "quadratic")
    INFLUENCE_FIELD_NUMBER: _ClassVar[int]
    LINEAR_FIELD_NUMBER: _ClassVar[int]
    QUADRATIC_FIELD_NUMBER: _ClassVar[int]
    influence: SumInfluence
    linear: Floats
    quadratic: Floats
    def __init__(self, influence: _Optional[_Union[SumInfluence, _Mapping]] = ..., linear: _Optional[_Union[Floats, _Mapping]] = ..., quadratic: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Refusal(_message.Message):
    __slots__ = ("rule", "reason", "cause", "rows")
    RULE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    rule: str
    reason: str
    cause: str
    rows: int
    def __init__(self, rule: _Optional[str] = ..., reason: _Optional[str] = ..., cause: _Optional[str] = ..., rows: _Optional[int] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("name", "kind")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    name: str
    kind: str
    def __init__(self, name: _Optional[str] = ..., kind: _Optional[str] = ...) -> None: ...

class Catalog(_message.Message):
    __slots__ = ("columns", "arms")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ARMS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedCompositeFieldContainer[Column]
    arms: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, columns: _Optional[_Iterable[_Union[Column, _Mapping]]] = ..., arms: _Optional[_Iterable[str]] = ...) -> None: ...

class Census(_message.Message):
    __slots__ = ("rows", "size", "units", "dropped", "notes", "usable", "crossable", "means", "incomplete", "filled", "lacking")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    USABLE_FIELD_NUMBER: _ClassVar[int]
    CROSSABLE_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    INCOMPLETE_FIELD_NUMBER: _ClassVar[int]
    FILLED_FIELD_NUMBER: _ClassVar[int]
    LACKING_FIELD_NUMBER: _ClassVar[int]
    rows: int
    size: float
    units: int
    dropped: _containers.RepeatedCompositeFieldContainer[Count]
    notes: _containers.RepeatedScalarFieldContainer[str]
    usable: Flags
    crossable: Flags
    means: Floats
    incomplete: _containers.RepeatedCompositeFieldContainer[Count]
    filled: _containers.RepeatedCompositeFieldContainer[Count]
    lacking: Flags
    def __init__(self, rows: _Optional[int] = ..., size: _Optional[float] = ..., units: _Optional[int] = ..., dropped: _Optional[_Iterable[_Union[Count, _Mapping]]] = ..., notes: _Optional[_Iterable[str]] = ..., usable: _Optional[_Union[Flags, _Mapping]] = ..., crossable: _Optional[_Union[Flags, _Mapping]] = ..., means: _Optional[_Union[Floats, _Mapping]] = ..., incomplete: _Optional[_Iterable[_Union[Count, _Mapping]]] = ..., filled: _Optional[_Iterable[_Union[Count, _Mapping]]] = ..., lacking: _Optional[_Union[Flags, _Mapping]] = ...) -> None: ...

class TargetProfile(_message.Message):
    __slots__ = ("frame", "census", "shares", "abilities", "labelled", "labelled_refusal", "weight_total", "ranges")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    CENSUS_FIELD_NUMBER: _ClassVar[int]
    SHARES_FIELD_NUMBER: _ClassVar[int]
    ABILITIES_FIELD_NUMBER: _ClassVar[int]
    LABELLED_FIELD_NUMBER: _ClassVar[int]
    LABELLED_REFUSAL_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_TOTAL_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    frame: Frame
    census: Census
    shares: Floats
    abilities: _containers.RepeatedScalarFieldContainer[str]
    labelled: Census
    labelled_refusal: Refusal
    weight_total: float
    ranges: _containers.RepeatedCompositeFieldContainer[Range]
    def __init__(self, frame: _Optional[_Union[Frame, _Mapping]] = ..., census: _Optional[_Union[Census, _Mapping]] = ..., shares: _Optional[_Union[Floats, _Mapping]] = ..., abilities: _Optional[_Iterable[str]] = ..., labelled: _Optional[_Union[Census, _Mapping]] = ..., labelled_refusal: _Optional[_Union[Refusal, _Mapping]] = ..., weight_total: _Optional[float] = ..., ranges: _Optional[_Iterable[_Union[Range, _Mapping]]] = ...) -> None: ...

class SourceProfile(_message.Message):
    __slots__ = ("census", "empty", "scarce", "deff", "own_fit", "own_jacobian", "spread", "failure", "units", "cause", "abilities", "binary", "event_rate")
    CENSUS_FIELD_NUMBER: _ClassVar[int]
    EMPTY_FIELD_NUMBER: _ClassVar[int]
    SCARCE_FIELD_NUMBER: _ClassVar[int]
    DEFF_FIELD_NUMBER: _ClassVar[int]
    OWN_FIT_FIELD_NUMBER: _ClassVar[int]
    OWN_JACOBIAN_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    ABILITIES_FIELD_NUMBER: _ClassVar[int]
    BINARY_FIELD_NUMBER: _ClassVar[int]
    EVENT_RATE_FIELD_NUMBER: _ClassVar[int]
    census: Census
    empty: Ints
    scarce: Ints
    deff: float
    own_fit: Floats
    own_jacobian: Floats
    spread: float
    failure: str
    units: _containers.RepeatedCompositeFieldContainer[Unit]
    cause: str
    abilities: _containers.RepeatedScalarFieldContainer[str]
    binary: bool
    event_rate: float
    def __init__(self, census: _Optional[_Union[Census, _Mapping]] = ..., empty: _Optional[_Union[Ints, _Mapping]] = ..., scarce: _Optional[_Union[Ints, _Mapping]] = ..., deff: _Optional[float] = ..., own_fit: _Optional[_Union[Floats, _Mapping]] = ..., own_jacobian: _Optional[_Union[Floats, _Mapping]] = ..., spread: _Optional[float] = ..., failure: _Optional[str] = ..., units: _Optional[_Iterable[_Union[Unit, _Mapping]]] = ..., cause: _Optional[str] = ..., abilities: _Optional[_Iterable[str]] = ..., binary: bool = ..., event_rate: _Optional[float] = ...) -> None: ...

class Split(_message.Message):
    __slots__ = ("claims",)
    CLAIMS_FIELD_NUMBER: _ClassVar[int]
    claims: _containers.RepeatedCompositeFieldContainer[Claim]
    def __init__(self, claims: _Optional[_Iterable[_Union[Claim, _Mapping]]] = ...) -> None: ...

class Score(_message.Message):
    __slots__ = ("value", "jacobian", "smooth_jacobian")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    JACOBIAN_FIELD_NUMBER: _ClassVar[int]
    SMOOTH_JACOBIAN_FIELD_NUMBER: _ClassVar[int]
    value: Floats
    jacobian: Floats
    smooth_jacobian: Floats
    def __init__(self, value: _Optional[_Union[Floats, _Mapping]] = ..., jacobian: _Optional[_Union[Floats, _Mapping]] = ..., smooth_jacobian: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Calibration(_message.Message):
    __slots__ = ("projection", "score", "rung", "tolerance", "projection_penalty", "effective_size", "means", "weight_shares")
    PROJECTION_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    RUNG_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_PENALTY_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_SIZE_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_SHARES_FIELD_NUMBER: _ClassVar[int]
    projection: Projection
    score: Score
    rung: str
    tolerance: float
    projection_penalty: float
    effective_size: float
    means: Floats
    weight_shares: Floats
    def __init__(self, projection: _Optional[_Union[Projection, _Mapping]] = ..., score: _Optional[_Union[Score, _Mapping]] = ..., rung: _Optional[str] = ..., tolerance: _Optional[float] = ..., projection_penalty: _Optional[float] = ..., effective_size: _Optional[float] = ..., means: _Optional[_Union[Floats, _Mapping]] = ..., weight_shares: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class Done(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Tilt(_message.Message):
    __slots__ = ("index", "values")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    index: Ints
    values: Floats
    def __init__(self, index: _Optional[_Union[Ints, _Mapping]] = ..., values: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class SumTilted(_message.Message):
    __slots__ = ("tilt", "point")
    TILT_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    tilt: Tilt
    point: Point
    def __init__(self, tilt: _Optional[_Union[Tilt, _Mapping]] = ..., point: _Optional[_Union[Point, _Mapping]] = ...) -> None: ...

class TiltedSums(_message.Message):
    __slots__ = ("log_mass", "effective_size", "means", "covariance", "negative", "positive", "score", "cross", "weight_shares")
    LOG_MASS_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_SIZE_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    NEGATIVE_FIELD_NUMBER: _ClassVar[int]
    POSITIVE_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    CROSS_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_SHARES_FIELD_NUMBER: _ClassVar[int]
    log_mass: float
    effective_size: float
    means: Floats
    covariance: Floats
    negative: Flags
    positive: Flags
    score: Score
    cross: Floats
    weight_shares: Floats
    def __init__(self, log_mass: _Optional[float] = ..., effective_size: _Optional[float] = ..., means: _Optional[_Union[Floats, _Mapping]] = ..., covariance: _Optional[_Union[Floats, _Mapping]] = ..., negative: _Optional[_Union[Flags, _Mapping]] = ..., positive: _Optional[_Union[Flags, _Mapping]] = ..., score: _Optional[_Union[Score, _Mapping]] = ..., cross: _Optional[_Union[Floats, _Mapping]] = ..., weight_shares: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class BalanceRegression(_message.Message):
    __slots__ = ("means", "slopes", "precision")
    MEANS_FIELD_NUMBER: _ClassVar[int]
    SLOPES_FIELD_NUMBER: _ClassVar[int]
    PRECISION_FIELD_NUMBER: _ClassVar[int]
    means: Floats
    slopes: Floats
    precision: Floats
    def __init__(self, means: _Optional[_Union[Floats, _Mapping]] = ..., slopes: _Optional[_Union[Floats, _Mapping]] = ..., precision: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class SetTilt(_message.Message):
    __slots__ = ("tilt", "mass", "regression", "point")
    TILT_FIELD_NUMBER: _ClassVar[int]
    MASS_FIELD_NUMBER: _ClassVar[int]
    REGRESSION_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    tilt: Tilt
    mass: float
    regression: BalanceRegression
    point: Point
    def __init__(self, tilt: _Optional[_Union[Tilt, _Mapping]] = ..., mass: _Optional[float] = ..., regression: _Optional[_Union[BalanceRegression, _Mapping]] = ..., point: _Optional[_Union[Point, _Mapping]] = ...) -> None: ...

class InfluenceSums(_message.Message):
    __slots__ = ("rows", "units", "adjusted", "blocks", "block_sums", "folded")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    ADJUSTED_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    BLOCK_SUMS_FIELD_NUMBER: _ClassVar[int]
    FOLDED_FIELD_NUMBER: _ClassVar[int]
    rows: Floats
    units: int
    adjusted: Floats
    blocks: Ints
    block_sums: Floats
    folded: bool
    def __init__(self, rows: _Optional[_Union[Floats, _Mapping]] = ..., units: _Optional[int] = ..., adjusted: _Optional[_Union[Floats, _Mapping]] = ..., blocks: _Optional[_Union[Ints, _Mapping]] = ..., block_sums: _Optional[_Union[Floats, _Mapping]] = ..., folded: bool = ...) -> None: ...

class PowerSums(_message.Message):
    __slots__ = ("linear", "quadratic")
    LINEAR_FIELD_NUMBER: _ClassVar[int]
    QUADRATIC_FIELD_NUMBER: _ClassVar[int]
    linear: Floats
    quadratic: float
    def __init__(self, linear: _Optional[_Union[Floats, _Mapping]] = ..., quadratic: _Optional[float] = ...) -> None: ...

class SharedModel(_message.Message):
    __slots__ = ("models", "weights")
    MODELS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    models: _containers.RepeatedCompositeFieldContainer[OutcomeModel]
    weights: Floats
    def __init__(self, models: _Optional[_Iterable[_Union[OutcomeModel, _Mapping]]] = ..., weights: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class CompareWithModel(_message.Message):
    __slots__ = ("model", "start", "variance", "labelled")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    VARIANCE_FIELD_NUMBER: _ClassVar[int]
    LABELLED_FIELD_NUMBER: _ClassVar[int]
    model: SharedModel
    start: Point
    variance: str
    labelled: bool
    def __init__(self, model: _Optional[_Union[SharedModel, _Mapping]] = ..., start: _Optional[_Union[Point, _Mapping]] = ..., variance: _Optional[str] = ..., labelled: bool = ...) -> None: ...

class OwnValue(_message.Message):
    __slots__ = ("value", "row_variance", "unit_variance", "blocks", "block_sums")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    ROW_VARIANCE_FIELD_NUMBER: _ClassVar[int]
    UNIT_VARIANCE_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    BLOCK_SUMS_FIELD_NUMBER: _ClassVar[int]
    value: Floats
    row_variance: Floats
    unit_variance: Floats
    blocks: Ints
    block_sums: Floats
    def __init__(self, value: _Optional[_Union[Floats, _Mapping]] = ..., row_variance: _Optional[_Union[Floats, _Mapping]] = ..., unit_variance: _Optional[_Union[Floats, _Mapping]] = ..., blocks: _Optional[_Union[Ints, _Mapping]] = ..., block_sums: _Optional[_Union[Floats, _Mapping]] = ...) -> None: ...

class ModelComparison(_message.Message):
    __slots__ = ("modelled", "design", "unit_size", "own")
    MODELLED_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    UNIT_SIZE_FIELD_NUMBER: _ClassVar[int]
    OWN_FIELD_NUMBER: _ClassVar[int]
    modelled: Floats
    design: Floats
    unit_size: float
    own: OwnValue
    def __init__(self, modelled: _Optional[_Union[Floats, _Mapping]] = ..., design: _Optional[_Union[Floats, _Mapping]] = ..., unit_size: _Optional[float] = ..., own: _Optional[_Union[OwnValue, _Mapping]] = ...) -> None: ...
