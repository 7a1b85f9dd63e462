"""How large a study may be. docs/study-file.md lists the same figures."""

LENGTH = 200_000  # characters in one formula or expression
NESTING = 32
ORDER = 10  # variables in one interaction
DEGREE = 10  # of a poly()
SPLINE = 50  # columns of an ns()
LAG = 10_000  # steps of the clock
LEVELS = 1_000  # of one category
SITES = 1_000  # in one long table
RESULTS = 1_000  # targets times groups, in one study
VALUES = LEVELS  # in one list of levels, codes or sites
ATTRIBUTES = 1_000  # of the sites
TERMS = 500  # columns of Z
FEATURES = 20_000  # columns after categories, lags, interactions and squares are expanded
