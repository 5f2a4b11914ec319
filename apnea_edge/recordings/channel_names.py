"""Which signal a column name or a channel label stands for."""

import re
import unicodedata
from collections.abc import Sequence

from apnea_edge.errors import ApneaEdgeError

AXES = ("ax", "ay", "az")
SIGNALS = ("spo2", "pulse", "resp", *AXES, "ecg", "rr_ms")

_AXIS = (
    r"(a|g ?force ?|gf|(total |linear |user )?(acc|accel|acceleration|accelerometer) ?)?{0}"
    r"( axis)?( g| mg| m s2| ms2)?|{0} (acc|accel|acceleration)"
)
# The first pattern that fits a whole name decides, and is preferred to the signal's later ones.
_PATTERNS = (
    ("spo2", r"s[pa] ?[o0] ?2|o?sats?|saturation|(blood )?(oxygen|o2)( level| ?sat\w*)?|pulse ?ox"),
    ("pulse", r"pulse?( ?rate)?|pr|beats min|pulsfrequenz|pouls|pulso|puls cardiac|частота пульса"),
    ("pulse", r"(s[pa]o2 |e[ck]g )?(hr|heart ?rate|bpm|pulse( ?rate)?|pr|herzfrequenz)( bpm| 1s)?"),
    ("spo2", r".*\b(s[pa][o0]2|sauerstoff\w*|(oxygen|o2) (sat\w*|level)|satura[ctz]\w+)\b.*"),
    ("spo2", r"(nivel|nível|livello|taux) d\w? (ox[iíy]g|ossig)\w+|уровень кислорода|血氧\w{0,3}"),
    ("rr_ms", r"rr ?ms|rr at beats|rri( ms)?|ibi( ms)?|r ?r ?intervals?( ms)?"),
    ("ecg", r"e[ck]g.*|.*\be[ck]g|(lead |ml)?i{1,3}|mcl[1-6]?|v[1-6]|av[rlf]"),
    *((axis, _AXIS.format(axis[1])) for axis in AXES),
    ("resp", r"resp a|.*\b(abd|abdo\w*|abdm)\b.*"),
    ("resp", r"resp c|.*\b(chest|tho|thor|thora\w+|rib ?cage)\b.*"),
    ("resp", r"resp n|.*\b((air)?flow|nasal|oronasal|therm|thermistor|cannula)\b.*"),
    ("resp", r"(resp|respiration|respiratory|breathing|effort)\b.*"),
)
# Words that mark a value derived from a signal, or another quantity measured at the same place.
_OTHER = frozenset(
    """reminder alarm alert status stat quality confidence valid flag flags pleth limit limitation
    lim min max lowest highest drop drops event events score threshold temp temperature emg snore
    leak position""".split()  # noqa: SIM905
)
_PER_MINUTE = frozenset(("rate", "freq", "frequency", "pm", "bpm", "rpm", "brpm", "min", "breaths"))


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
    found = (-1, whole) if whole in SIGNALS else next(fitting, None)
    if found is None or found[1] == "pulse":
        return found
    # Litres a minute is a flow; anything else a minute is a rate, not the wave itself.
    words = set(bare.replace(" l min", "").split())
    units = set(f"{whole} {plain_name(unit)}".replace(" l min", "").split())
    if words & _OTHER or (found[1] in ("resp", "ecg") and units & _PER_MINUTE):
        return None
    return found


def signal_of(label: str) -> str | None:
    """The one of `SIGNALS` that a label names, such as `spo2` for `SpO2(%)`."""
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
    chosen: dict[str, int] = {}
    defaults = set() if wanted else set(best)
    for request in wanted:
        if request.casefold() == "accel" and best.keys() >= set(AXES):
            defaults |= set(AXES)
            continue
        signal, at = _requested(request, labels, best)
        if chosen.setdefault(signal, at) != at:
            raise ApneaEdgeError(f"--channel names two channels for {signal}; choose one")
    if "spo2" in chosen:
        defaults.add("pulse")
    if chosen.keys() & set(AXES):
        defaults |= set(AXES)
    defaults = {s for s in defaults & best.keys() - chosen.keys() if best[s] not in chosen.values()}
    chosen |= {signal: best[signal] for signal in SIGNALS if signal in defaults}
    if not chosen.keys() >= set(AXES):
        chosen = {signal: at for signal, at in chosen.items() if signal not in AXES}
    if not chosen.keys() - {"pulse"}:
        raise ApneaEdgeError(
            "no usable channel (SpO2, respiration, three axes of acceleration, ECG or RR) among: "
            f"{listed(labels)}. If one is such a signal, name it: --channel spo2=LABEL"
        )
    warnings = []
    for signal in sorted(defaults & {"spo2"}):
        rivals = [labels[at] for (_, other), at in ranked if other == signal]
        if len(rivals) > 1:
            warnings.append(
                f"several channels hold SpO2 ({listed(rivals)}); the first of these is read, "
                "and --channel picks another"
            )
    return chosen, warnings


def _requested(request: str, labels: Sequence[str], best: dict[str, int]) -> tuple[str, int]:
    signal, equals, label = (part.strip() for part in request.partition("="))
    signal = signal.casefold()
    if not equals or request in labels:
        signal, label = "", request.strip()
    elif signal not in SIGNALS:
        raise ApneaEdgeError(f"--channel {request}: the signals are {', '.join(SIGNALS)}")
    found = [at for at, other in enumerate(labels) if other == label] or [
        at for at, other in enumerate(labels) if plain_name(other) == plain_name(label)
    ]
    if not found:
        if not signal and label.casefold() in best:
            return label.casefold(), best[label.casefold()]
        raise ApneaEdgeError(f"no channel is called {label!r}; the channels are: {listed(labels)}")
    if signal := signal or signal_of(labels[found[0]]) or "":
        return signal, found[0]
    raise ApneaEdgeError(
        f"say which signal {label!r} is, as in --channel 'resp={label}'; "
        f"the signals are {', '.join(SIGNALS)}"
    )
