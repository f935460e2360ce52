"""The ways in which a fit can end badly, each with the words for a number of such fits."""

COUNT_WORDS = {
    "failed": "failed",
    "on_bound": "ended on a bound",
    "not_converged": "did not converge",
}
COUNTS = tuple(COUNT_WORDS)
