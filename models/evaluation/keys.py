"""The keys of `evaluate --json`, described for the reference."""

EVALUATION_KEYS = {
    "model": "The model's name.",
    "nights": "The nights that were scored.",
    "subjects": "The people whose nights they are.",
    "nights_without_grade": "The nights that got no grade. They count by their index.",
    "nights_without_index": "Those of them with too little signal for an index.",
    "nights_with_truth": "The nights with an index and a true one. The figures by night rest on "
    "these.",
    "nights_wrongly_normal": "The nights that were graded normal, with a true index of 5 or more.",
    "unscored_windows": "The windows without usable signal.",
    "per_30s": "Accuracy, sensitivity, specificity, precision, F1, kappa, AUC and cross-entropy of "
    "the windows, with their `count`, their `confusion` and each figure's 95% `intervals`.",
    "per_minute": "The same for minutes.",
    "event_f1": "F1 of the events, where the labels time them.",
    "true_index_hours": "Which hours the true index counts: `recording`, `sleep`, `unstated` or "
    "`mixed`.",
    "index_error": "The mean size of the index's error, in events an hour.",
    "index_bias": "The mean of the model's index less the true one.",
    "index_limits": "The limits of agreement, as `[low, high]`.",
    "screening": 'For `"5"`, `"15"` and `"30"`: `sensitivity` and `specificity` by night, their '
    "`intervals`, and the true `positives` and `negatives`.",
    "severity_confusion": "The nights in the four classes. Rows are the truth.",
    "severity_kappa": "Cohen's kappa of those.",
    "cannot_be_known": "A sentence for each figure that these nights cannot tell.",
    "datasets": "The same figures for each data set, if there are several.",
    "by_night": "Each night's `name`, index (`rei`), `true_index`, `severity` and accuracy.",
    "difference": "From the second model on: its figures less those of the model `from`, with "
    "their `intervals`.",
    "float": "With `--float`, all of these figures for the float original. Its `difference` is "
    "from int8.",
    "warnings": "Such as that the model was trained on these subjects.",
    "warning_codes": "The code of each warning.",
}
