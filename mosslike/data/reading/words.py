"""What names and values suggest by their wording, or by the customs of surveys."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

# Stands in a workbook's cell for a formula whose result was never stored.
UNCOMPUTED = "=(no stored value)"
# Answers on a scale go no higher than this, but for the codes that surveys give to refusals.
_TOP_OF_SCALE = 10
_REFUSALS = {77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999}


def _matcher(pattern: str, gap: str = "_") -> Callable[[Any], bool]:
    """A test for a pattern in any case. An underscore, as in ``dont_know``, is read as ``gap``."""
    fits = re.compile(pattern, re.IGNORECASE).fullmatch
    return lambda value: isinstance(value, str) and bool(fits(value.replace("_", gap)))


_spaced = partial(_matcher, gap=" ")
_TOTAL = r"totals?|sum|summe|(ins)?gesamt|zusammen|totaal|total[et]|ensemble|razem|合计|合計"
_WEIGHT = (
    r"(.*[\W_])?(survey|sampl(e|ing)|case|final|design|person|an|psp|[dpfw])?"
    r"(weights?|wg?h?t|gewicht|poids|peso)(\d*|_w\d+\w*)|wt(ss|int|mec|fin)\w*|per(wt|weight)"
)
is_count = _spaced(
    r"\W*((cell|obs|observed)?\W*(freqs?|frequency|frequencies|counts?|cnt)|n\W*(obs|cases)?|cases"
    r"|tally|count\W*of.+|anzahl|häufigkeit|effectifs?|fréquence|frecuencia|aantal)\W*"
)
is_weight = _matcher(_WEIGHT)
may_be_count = _matcher(
    rf"{_WEIGHT}|{_TOTAL}|(total[\W_]?)?(deaths|births|persons|people|population|pop|patients"
    r"|trials|respondents|students|events|incidents|admissions|individuals|subjects|victims|votes)"
    r"|(obs[\W_]?)?value|observations?|observed|num|number|nombre|(count|sum) of .*"
    r"|.*[\W_](count|freq|frequency)"
)
is_total = _matcher(rf"((grand|sub|column|row)[ -]?)?({_TOTAL}|all|overall):?|\(all\)")
may_be_total = _matcher(
    rf"(.*\W)?((sub)?({_TOTAL})|all|both|overall|combined)(\W.*)?|persons|people|everyone"
)
is_share = _matcher(
    r".*%.*|(.*[\W_])?((row|col|cum|valid)?(per ?cent(age)?s?|pct|perc|prop(ortion)?)|share|rate"
    r"|cum(ulative|freq)?|prozent|anteil|pourcentage|porcentaje|expected|residual)([\W_].*)?"
)
is_id = _matcher(
    r"(.*[\W_])?(id|uuid|index|row|serial|rownames?|identifier)|.*(?-i:[a-z]I[Dd])|seqn|qkey|seed"
    r"|(case|resp(ondent)?|person|hh|household|subj(ect)?|user|record|sample|[pu])id"
    r"|(.*[\W_])?(id|identification|sequence|serial)[\W_]?(no|nr|num|number)"
)
is_stratum = _matcher(
    r"(.*[\W_])?((v|sdmv|var|pseudo)?(strat(a|um)?|stra)|varstr|ststr)([\W_]?id)?"
)
is_cluster = _matcher(
    r"(.*[\W_])?((v|sdmv|var|pseudo)?psu|cluster|secu|variance unit)([\W_]?(id|no))?|psu_\w+"
)
is_replicate = _matcher(r".*(rep|fay|brr|jk|boot|bsw|w_fstr|wgtp|wg?t|weight)\D{0,6}\d+")
is_exposure = _matcher(
    r"(.*[\W_])?(p(erson)?[\W_]?(y|yrs?|years?|months|days|time)|pop(ulation)?|expos(ure)?"
    r"|at[\W_]?risk|follow[\W_]?up|(policy)?holders|inhabitants)([\W_].*)?"
)
is_write_in = _matcher(
    r"(.*[\W_])?(other|oth|specify|comments?|text|remarks?|sonstiges?)([\W_].*)?"
)
may_be_weight = _matcher(r".*(weight|wg?h?t|gewicht).*")
is_feature = _matcher(
    r"(.*[\W_])?(genes?|symbol|species|tax(on|a)|otu|asv|snp|marker|probe|feature|variable|locus)"
    r"([\W_]?(id|name))?"
)
is_individual = _matcher(
    r"(.*[\W_])?(name|respondent|subject|participant|person|patient|student|pupil|case|rater|user"
    r"|customer|employee|e-?mail|timestamp|obs|record)([\W_]?(no|nr|number|code))?\.?"
)
# Column names that are answers, and so levels of a variable, where most are questions.
is_answer = _matcher(
    r"yes|no|not?[\W_].*|not|true|false|(fe)?males?|(wo)?men|boys|girls|dead|died|alive|survived"
    r"|n?controls?|non\W?cases|success(es)?|failures?|present|absent|positive|negative|low|medium|high|none|mild"
    r"|moderate|severe|never|sometimes|often|always|(strongly )?(dis)?agree|neutral"
    r"|[<>≤≥]=? ?\d.*|\d+ ?(-|–|to) ?\d+|\d+\+"
)
# These may be answers ("NA" is also North America), so the column and the file decide.
may_be_missing = _matcher(r"na|n/a|nan|null|<na>|\.|\?")
is_infinite = _matcher(r"[-+−]?(inf(inity)?|∞)")
# The code that a label begins with, as in "-9. Refused", "(1) Yes" and "3 = Often".
CODE = r"[(\[]?([-−]?\d+)(?:[.:)\]]| ?=| [-–]) ?(?=[^\d\s$€£])"
is_reserved = _matcher(r"\.[a-z](:.*)?")  # Stata's and SAS's missing values, as GSS writes them
is_no_answer = _spaced(
    rf"({CODE}|-?\d+ )?(no answer|not (answered|applicable|asked|ascertained|in universe|stated)"
    r"|inapplicable|iap|niu|does not apply|(prefer|rather) not (to )?(say|answer)|skipped on web"
    r"|(refused?|declined?) to (answer|say)|(legitimate|valid) skip|keine angabe)( ?[(,;/].*)?"
)
is_dont_know = _spaced(
    rf"({CODE}|-?\d+ )?(\(vol\.?\) )?((i )?(do not|don['’`]?t) know|(?-i:DK)/\w+|wei(ß|ss) nicht"
    r"|(can['’]?t|cannot) (choose|say)|ne sait pas|no sabe)( ?[(,;/].*| or .*)?"
)
# An application too may be refused, and a patient may have no response.
may_be_no_answer = _spaced(
    rf"({CODE}|-?\d+ )?(refus(ed|al)|declined|skipped|missing|no response|unknown|not sure|dk"
    r"|no opinion|not available)( ?[(,;/].*)?"
)
is_spreadsheet_error = _matcher(
    r"#[¡¿]?[^\W\d][\w/ ]*[!?]|#(n/?[adv]|n/b|getting_data|bezug|div/0)|#{3,}|err:\d{3}"
)
is_pivot_caption = _matcher(r"(row|column) labels|(count|sum) of .*|(zeilen|spalten)beschriftungen")
is_history = _matcher(r"ch|(.*[\W_])?(capture|encounter)?histor(y|ies)")
is_event = _matcher(
    r"[ykr]|(n[\W_]?)?(events?|success(es)?|deaths|dead|died|killed|yes|positives?|affected)"
)
is_stray_mark = _matcher(r"[-–—−*_.?/]+")
is_date = _matcher(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{2,4})([ T]\d\d?:\d\d.*)?")
is_dash = _matcher(r"[-–—−]")
# What stands for a count that is withheld, or was never worked out.
is_suppressed = _matcher(
    r"[<≤>]=? ?\d+|[-–—−.:*…]+|[xcs]|\[\w{1,3}\]|\([a-z]\)|n\.?[ap]\.?|supp\w*\.?"
    rf"|{re.escape(UNCOMPUTED)}"
)


def subtotal_of(label: Any) -> str | None:
    """``north`` for ``north Total`` or ``Total north``, as pivot tables label their subtotals."""
    pattern = rf"(.+?),? (?:sub)?(?:{_TOTAL}|ergebnis)|(?:sub)?(?:{_TOTAL}):? (?:for )?(.+)"
    found = re.fullmatch(pattern, label, re.IGNORECASE) if isinstance(label, str) else None
    return found[1] or found[2] if found else None


def is_unscored(label: Any) -> bool:
    """Whether a level's wording shows that it is on no scale, as with "Don't know"."""
    return is_dont_know(label) or is_no_answer(label) or is_reserved(label)


def says_no_answer(label: Any) -> bool:
    """Whether a text is worded, surely or not, as surveys word the lack of an answer."""
    return is_unscored(label) or may_be_no_answer(label)


def marks_missing(value: Any) -> bool:
    """Whether a value is blank, or is something that people write for a missing answer."""
    return value is None or may_be_missing(value) or is_spreadsheet_error(value)


def on_a_scale(found: Sequence[float]) -> bool:
    """Whether some distinct numbers could be the codes of a question's answers."""
    return all(x.is_integer() and (x <= _TOP_OF_SCALE or x in _REFUSALS) for x in found)
