"""Which signal a column name or a channel label stands for."""

import re
import unicodedata
from collections.abc import Sequence

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.table import ECG, RESP, SIGNALS, SPO2
from apnea_edge.warning_table import Warn

# The signal in each column of a plain CSV. One with several axes has a column for each.
COLUMNS = {column: kind for kind in SIGNALS.values() for column in kind.columns or [kind.name]}

# The first pattern that fits a whole name decides, and is preferred to the signal's later ones.
_PATTERNS = [
    (column, pattern.format(column[-1]) if kind.columns else pattern)
    for loose in (False, True)
    for column, kind in COLUMNS.items()
    for pattern in (kind.loose_labels if loose else kind.labels)
]
# Words that mark a value derived from a signal, or another quantity measured at the same place.
_OTHER = frozenset(
    """reminder alarm alert status stat quality confidence valid flag flags pleth limit limitation
    lim min max lowest highest drop drops event events score threshold temp temperature emg snore
    leak position""".split()  # noqa: SIM905
)
_PER_MINUTE = frozenset(("rate", "freq", "frequency", "pm", "bpm", "rpm", "brpm", "min", "breaths"))


class NoChannelError(ApneaEdgeError):
    """None of a file's `labels` names a signal that can be scored."""

    def __init__(self, labels: Sequence[str]) -> None:
        """Say which labels there are, and how to name one."""
        super().__init__(
            "no usable channel (SpO2, respiration, three axes of acceleration, ECG or RR) among: "
            f"{listed(labels)}. If one is such a signal, name it: --channel spo2=LABEL"
        )
        self.labels = labels


def plain_name(label: str) -> str:
    """A label in lower case, with its words set apart by single spaces."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).casefold()))


def _match(label: str, unit: str = "") -> tuple[int, str] | None:
    """The rank of a label among those for its signal, lowest first, and that signal."""
    whole = plain_name(label[:200])
    if whole in ("time", "date", "timestamp"):  # spares the plain CSV from compiling any pattern
        return None
    bare = plain_name(re.sub(r"[(\[].*?[)\]]", " ", label[:200]))
    fitting = (
        (rank, signal)
        for rank, (signal, pattern) in enumerate(_PATTERNS)
        if re.fullmatch(pattern, bare) or re.fullmatch(pattern, whole)
    )
    found = (-1, whole) if whole in COLUMNS else next(fitting, None)
    if found is None or COLUMNS[found[1]].comes_with:
        return found
    # Litres a minute is a flow; anything else a minute is a rate, not the wave itself.
    words = set(bare.replace(" l min", "").split())
    units = set(f"{whole} {plain_name(unit)}".replace(" l min", "").split())
    if words & _OTHER or (found[1] in (RESP.name, ECG.name) and units & _PER_MINUTE):
        return None
    return found


def signal_of(label: str) -> str | None:
    """The one of `COLUMNS` that a label names, such as `spo2` for `SpO2(%)`."""
    found = _match(label)
    return found[1] if found else None


def listed(labels: Sequence[str]) -> str:
    """Labels for a one-line message."""
    shown = ["".join(filter(str.isprintable, label[:40])) for label in labels if label]
    return ", ".join(shown[:40]) + (", ..." if len(shown) > 40 else "") or "none"


def choose(
    labels: Sequence[str], wanted: Sequence[str] = (), units: Sequence[str] = ()
) -> tuple[dict[str, int], list[str]]:
    """The position among `labels` of each signal to read, and warnings about the choice.

    `wanted` holds `--channel` values: a label, a signal, or `SIGNAL=LABEL`.
    """
    matches = [_match(label, units[at] if units else "") for at, label in enumerate(labels)]
    ranked = sorted((match, at) for at, match in enumerate(matches) if match)
    best = {signal: at for (_, signal), at in reversed(ranked)}
    chosen = _named(wanted, labels, best)
    # An axis brings the others, and SpO2 its pulse.
    named = {COLUMNS[column].name for column in chosen}
    chosen |= {
        column: best[column]
        for column, kind in COLUMNS.items()
        if column in best.keys() - chosen.keys() and best[column] not in chosen.values()
        if not wanted or named & {kind.name, kind.comes_with}
    }
    chosen = {x: at for x, at in chosen.items() if chosen.keys() >= set(COLUMNS[x].columns)}
    if all(COLUMNS[column].comes_with for column in chosen):
        raise NoChannelError(labels)
    rivals = [labels[at] for (_, column), at in ranked if column == SPO2.name]
    if len(rivals) > 1 and not wanted:
        return chosen, [Warn.SEVERAL_CHANNELS.say(signal=SPO2.title, labels=listed(rivals))]
    return chosen, []


def _named(wanted: Sequence[str], labels: Sequence[str], best: dict[str, int]) -> dict[str, int]:
    """The channels that `--channel` names."""
    chosen: dict[str, int] = {}
    for request in wanted:
        kind = SIGNALS.get(request.casefold())
        first_axis = kind.columns[0] if kind and kind.columns else ""
        column, at = (
            (first_axis, best[first_axis])
            if first_axis in best
            else _requested(request, labels, best)
        )
        if chosen.setdefault(column, at) != at:
            raise ApneaEdgeError(f"--channel names two channels for {column}; choose one")
    return chosen


def _requested(request: str, labels: Sequence[str], best: dict[str, int]) -> tuple[str, int]:
    signal, equals, label = (part.strip() for part in request.partition("="))
    signal = signal.casefold()
    if not equals or request in labels:
        signal, label = "", request.strip()
    elif signal not in COLUMNS:
        raise ApneaEdgeError(f"--channel {request}: the signals are {', '.join(COLUMNS)}")
    found = [at for at, other in enumerate(labels) if other == label] or [
        at for at, other in enumerate(labels) if plain_name(other) == plain_name(label)
    ]
    if not found:
        if not signal and label.casefold() in best:
            return label.casefold(), best[label.casefold()]
        raise ApneaEdgeError(f"no channel is called {label!r}; the channels are: {listed(labels)}")
    signal = signal or signal_of(labels[found[0]]) or ""
    if signal:
        return signal, found[0]
    raise ApneaEdgeError(
        f"say which signal {label!r} is, as in --channel 'resp={label}'; "
        f"the signals are {', '.join(COLUMNS)}"
    )
