"""The columns of the run's tables, in words."""

_SYMBOLS = {"q1", "q2", "tau", "tau_bar", "tau_bar + tau", "sigma_r", "p", "q"}
_COLUMNS = {
    "p_value": "p",
    "p_nominal": "Nominal p",
    "p_random": "p from random series",
    "p_corrected": "Corrected p",
    "runs_p": "p of the runs test",
    "r_hat": "R-hat",
    "delta_aicc": "AICc, less the best",
    "log_likelihood": "Log-likelihood",
    "below_limit": "Chance below limit",
    "above_target": "Chance above target",
    "in_index": "In the index",
    "ess_bulk": "Effective draws",
    "ess_tail": "Effective draws in the tails",
    "q025": "2.5%",
    "q05": "5%",
    "q25": "25%",
    "q50": "Median",
    "q75": "75%",
    "q95": "95%",
    "q975": "97.5%",
}
_WORDS = {
    "ssb": "spawning output",
    "single": "alone",
    "df": "degrees of freedom",
    "aicc": "AICc",
    **{
        word: word.upper()
        for word in [
            "f",
            "se",
            "sd",
            "cv",
            "aic",
            "bic",
            "spr",
            "msy",
            "ofl",
            "abc",
            "rmse",
            "mase",
            "crps",
        ]
    },
}


def heading(column: str) -> str:
    """A symbol stays as it is."""
    if column in _SYMBOLS or not (column.isidentifier() and column.islower()):
        return column if column in _SYMBOLS else capitalised(column)
    words = " ".join(_WORDS.get(word, word) for word in column.split("_"))
    return _COLUMNS.get(column) or capitalised(words).replace("igma r", "igma_r")


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]
