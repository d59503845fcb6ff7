"""Every limit on the size of a table or a model, each named for what it allows."""

# What a table may be.
TABLE_VARIABLES = 2_000
VARIABLE_LEVELS = 1_000

# What is refused. Past these, the work would not fit in memory or in the kernels' integers.
DENSE_CELLS = 1 << 30  # in a table or margin that is held as an array
DENSE_VARIABLES = 62  # in the same, because the kernels take a term as a 64-bit mask
CLIQUE_CELLS = 1 << 22  # in one clique of a junction tree
MATRIX_PARAMETERS = 10_000  # in a model whose Gram matrix is factored
EXPLICIT_ENTRIES = 1 << 26  # in a design matrix that is written out
LISTED_CELLS = 1 << 22  # in a table whose results go cell by cell, such as a certificate

# Which engine is the faster. These change no answer.
SMALL_TABLE_CELLS = 1 << 10  # so cheap that neither a closed form nor an old Hessian saves time
WHOLE_FIT_CELLS = 1 << 16  # fitted whole, since splitting would cost more than it saves
DENSE_COMPONENT_CELLS = 1 << 14  # in a component that is never put on a junction tree
TREE_COST = 16  # of a cell of a junction tree, in cells of a dense table

# What a search visits. Each of these is reported when it excludes a model.
UNLIMITED_SEARCH_CELLS = 1 << 20  # in a table whose search has no limit on a term's order
LISTED_SEARCH_CELLS = 1 << 16  # in a table whose models with scores or rates each get a full fit
SEARCH_TERM_VARIABLES = 12  # in a term, on a larger table
SEARCH_TREE_CELLS = 1 << 21  # in the junction tree of a component that has no closed form
SEARCH_FACE_PARAMETERS = 3_000  # in such a component, if the criterion needs its face

# How a search weighs its models.
PLAIN_SCORE_CASES = 1e9  # beyond which a score is worked out as a shortfall from the saturated fit
SURROGATE_CELLS = 1 << 16  # in a table for the surrogate walk, however few its cases
SURROGATE_VARIABLES = 20  # in the same, since the walk lists every term
SURROGATE_PARAMETERS = 1_000  # in a model from which chains walk
SURROGATE_COLUMNS = 2_500  # of all the terms that one surrogate covers
SURROGATE_CASES = 1e7  # beyond which its arithmetic is not sound
