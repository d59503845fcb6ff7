"""The criteria that a search can rank by, with the names under which they are shown."""

LABELS = {
    "cbic": "cBIC",
    "bic": "BIC",
    "caic": "cAIC",
    "aic": "AIC",
    "pbic": "pBIC",
    "bayes": "Bayes",
    "custom": "custom score",
}
