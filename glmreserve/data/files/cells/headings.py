"""What the usual column headings mean."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable

from glmreserve.data.parsing.columns import Name, folded

_UNIT = "(?:year|yr|period|quarter|qtr|month|mth|halfyear|half|date|dt)"
_DEV = "(?:development|develop|dev)"
_CODE = "(?:no|nr|num|number|id|ref|reference|code|key)"

# French, German, Spanish, Italian and Portuguese, without their accents.
_FOREIGN_UNIT = (
    "(?:annees?|exercice|periode|trimestre|mois|date|jahr|quartal|monat|datum|anos?|anio|ejercicio"
    "|periodo|mes|fecha|anno|esercizio|mese|data|exercicio)"
)
_FOREIGN_OF = f"{_FOREIGN_UNIT}(?:de|du|d|del|di|do|da)?"
_FOREIGN_ORIGIN = (
    "(?:survenance|souscription|origine|ocurrencia|origen|suscripcion|accadimento|generazione"
    "|avvenimento|ocorrencia|origem|subscricao)"
)
_FOREIGN_LOSS = "(?:accidente?|sinistre|siniestro|sinistro|acidente)"
_FOREIGN_DEV = (
    "(?:developpement|deroulement|delai|abwicklung|entwicklung|desarrollo|retraso|sviluppo"
    "|differimento|antidurata|desenvolvimento|atraso)"
)
_FOREIGN_PAYMENT = "(?:paiement|reglement|pago|pagamento)"
_FOREIGN_CALENDAR = (
    "(?:calendaire|comptable|bilan|evaluation|calendario|valoracion|valuacion|bilancio)"
)

# The patterns of each role, the surest first.
_ROLES = {
    "origin": [
        "origin",
        f"(?:origin|accident|acc|loss|occurrence|occ|incident|underwriting|uw|policy|treaty){_UNIT}"
        f"|{_UNIT}of(?:loss|accident|occurrence|origin|account)|ay|aq|uwy|uy|py|oy|yoa|dol|cohort"
        f"|(?:{_FOREIGN_OF})?{_FOREIGN_ORIGIN}|{_FOREIGN_OF}{_FOREIGN_LOSS}"
        f"|(?:anfall|schadens?|zeichnungs|ereignis){_FOREIGN_UNIT}",
        f"(?:report|reporting|reported|notification|claim){_UNIT}|accident|ry",
        f"year|yr|period|quarter|month|(?!dat|fecha){_FOREIGN_UNIT}",
        "loss",
    ],
    "dev": [
        "dev",
        f"(?:{_DEV}|claim)?(?:lag|age|maturity|delay)(?:in)?(?:{_UNIT}s?)?|{_DEV}",
        f"{_DEV}(?:in)?{_UNIT}s?|{_UNIT}s?of{_DEV}|dy|dq|dp|months|duration"
        f"|(?:{_FOREIGN_OF}|delaide|edad(?:de)?)?{_FOREIGN_DEV}(?:s{_FOREIGN_UNIT})?",
    ],
    "valuation": [
        f"(?:transaction|trans|txn|payment|paid|pay){_UNIT}|{_UNIT}(?:of)?(?:payment|paid)|paidon"
        f"|{_FOREIGN_OF}{_FOREIGN_PAYMENT}|zahlungs{_FOREIGN_UNIT}",
        f"(?:valuation|evaluation|eval|calendar|asof|asat|snapshot){_UNIT}?|cy"
        f"|(?:val|cal|accounting|booking|statement){_UNIT}"
        f"|{_FOREIGN_OF}{_FOREIGN_CALENDAR}|(?:kalender|bilanz|geschafts){_FOREIGN_UNIT}|stichtag",
        f"(?:report|reporting|reported|notification){_UNIT}|date",
    ],
    "exposure": [
        "exposure",
        "(?:net|gross|direct|earned|written|onlevel)*(?:exposures?|premiums?|prem)"
        "(?:net|gross|direct|earned|written)*|[ng]?ep|[ng]wp",
    ],
    "amount": [".*(?:amount|paid|payment|incurred|cost|value)s?|loss"],
    "date": [".*(?<!to)date"],
    "identifier": [
        f"(?:claim|claimant|policy|transaction|payment|row|record|company|group|gr){_CODE}"
        "|id|claim|policy|index|ref|reference"
    ],
    "claim": [f"claim{_CODE}?|(?:no|num|numero|id)(?:de|du)?{_FOREIGN_LOSS}|schaden(?:nr|nummer)"],
    # Headings of identifiers that are given to counts and amounts too.
    "count": ["(?:claim|claimant|policy|payment)(?:no|nr|num|number)?|index"],
    "claim or amount": ["claim"],
}
_RATIOS = re.compile(
    r"\b(?:link ratio|factor|ldf|ata|age.to.age|cadence|facteur|faktor)(?:e?s|en)?\b"
)
_TOTAL = re.compile(r"(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|totale|totaal")


@functools.lru_cache(maxsize=2**12)
def _squashed(heading: str) -> str:
    """Return a heading's letters and digits, without accents or a unit in brackets."""
    text = unicodedata.normalize("NFKD", folded(heading))
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", text)


def best_for(role: str, headings: Iterable[Name]) -> list[Name]:
    """Return the headings that name a role most surely."""
    texts = [(own, _squashed(own)) for own in headings if isinstance(own, str)]
    for pattern in _ROLES[role]:
        if found := [own for own, text in texts if re.fullmatch(pattern, text)]:
            return list(found)
    return []


def names(role: str, heading: object) -> bool:
    return bool(best_for(role, [heading]))


def names_a_key(heading: object) -> bool:
    return any(names(role, heading) for role in ("origin", "dev", "valuation"))


def is_total(cell: object) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(folded(cell).rstrip(": ")))


def mentions_total(cell: object) -> bool:
    """Say whether a label is a total's, as "2021 Total" and "All years" are."""
    if not isinstance(cell, str):
        return False
    words = folded(cell).rstrip(": ").split() or [""]
    return is_total(words[0]) or is_total(words[-1]) or words[0] == "all"


def quantity(titles: Iterable[str]) -> str | None:
    """Return "paid" or "incurred" from the first title that speaks of one and not the other."""
    for title in titles:
        said = {"paid", "incurred"} & set(re.findall("[a-z]+", folded(title)))
        if len(said) == 1:
            return said.pop()
    return None


def speak_of(titles: Iterable[str], name: str) -> bool:
    """Say whether titles have the words of a value column's name."""
    if folded(name) in ("paid", "incurred"):
        return quantity(titles) == folded(name)
    words = rf"(?<!\w){re.escape(folded(name))}(?!\w)"
    return any(re.search(words, folded(title)) for title in titles)


def speaks_of_ratios(title: str) -> bool:
    return bool(_RATIOS.search(folded(title)))
