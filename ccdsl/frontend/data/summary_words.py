"""The words that call a row or a column a summary, in the languages of common spreadsheet programs."""

import re
import unicodedata
from collections.abc import Set
from enum import Enum
from typing import NamedTuple

_WORDS = {
    "sum": "all alle tous todos "
    "total totals subtotal subtotals grandtotal sum sums overall ytd summe summen gesamt insgesamt gesamtsumme "
    "zwischensumme endsumme gesamtergebnis ergebnis totaal subtotaal eindtotaal som totale totali subtotale totaux "
    "somme somma suma soma totales totais summa totalt delsumma ialt yhteensä kokku razem ogółem łącznie celkem "
    "součet spolu összesen összeg ukupno skupaj toplam jumlah tổng σύνολο итого итог всего сумма разом всього общо "
    "合计 合計 总计 總計 小计 小計 総計 总和 计 計 합계 총계 소계 المجموع الإجمالي סהכ कुल รวม",
    "mean": "average averages avg mean mittelwert mittel durchschnitt schnitt moyenne media promedio gemiddelde "
    "gemiddeld medel medelvärde gennemsnit gjennomsnitt keskiarvo średnia průměr priemer átlag ortalama среднее "
    "середнє 平均 平均值 平均値 평균 المتوسط",
    "min": "min minimum minimo minima minimi lowest smallest минимум мин 最小 最小值 最小値 최소",
    "max": "max maximum maximo maxima massimo maksimum maksimi highest largest максимум макс 最大 最大值 最大値 최대",
    "median": "median mediane mediana mediaan медиана 中位数 中央値",
    "sd": "sd std stdev stddev stdevp deviation standardabweichung stabw stdabw ecarttype desviación desvio "
    "deviazione standaarddeviatie standaardafwijking standardavvikelse odchylenie отклонение 标准差 標準偏差 표준편차",
    "variance": "variance varianz varianza variantie дисперсия 方差 分散",
    "count": "count anzahl aantal recuento conteggio antal",
    "other": "percentile quantile quartile skewness kurtosis summary statistics",
}
# Words that stand beside those above without making the whole a product's name.
_FILLERS = (
    "grand sub standard dev of the for per in to date type general generale geral estándar típica padrão "
    "standardowe стандартное общий genel de du la y cost costs sales demand value values amount quantity units "
    "year annual yearly month monthly week weekly day daily quarter q h sample weighted th "
    "jan feb mar apr may jun jul aug sep oct nov dec january february march april june july august september "
    "october november december"
)
_GIVEN_NAMES = frozenset({"max", "min", "maxima", "massimo", "maximo", "sd", "media", "som", "soma", "макс", "all"})
_STEMS = ("gesamt", "summe", "totaal", "合计", "合計", "总计", "總計", "小计", "小計", "総計")  # of compound words
_COMPOUNDS = re.compile(rf"gesamt\w+|\w+(?:{'|'.join(_STEMS)})")
_SIGNS = {"Σ": " sum ", "∑": " sum ", "Ø": " mean ", "⌀": " mean "}
_TWO_WORDS = re.compile(r"\b(?:ecart\W+type|i alt|st\W+dev)\b")
_ACCENTS = re.compile("[\u0300-\u036f]")
_WORD = re.compile(r"[^\W\d_]+")
_ASCII_BREAKS = {code: " " for code in range(128) if not chr(code).isalpha()}


class Wording(Enum):
    """How clearly a label names a statistic. Each value is an example."""

    PLAIN = "Total, Jan Total, Standard deviation"
    NAME = "Max, which is also a name"
    PHRASE = "Total shipped, which has other words"
    BRAND = "Total Care, which goes on with a capital"


class NamedStatistic(NamedTuple):
    """The statistic that a label names, and how clearly."""

    statistic: str
    wording: Wording


def words_in(text: str) -> list[str]:
    """The words of a text in lower case, without accents."""
    if text.isascii():
        text = text.lower()
    else:
        text = re.sub(r"(?<!\w)[Σ∑Ø⌀](?!\w)", lambda sign: _SIGNS[sign[0]], text)
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text.casefold()))
    if "ecart" in text or "i alt" in text or " dev" in text or ".dev" in text:
        text = _TWO_WORDS.sub(lambda pair: "".join(_WORD.findall(pair[0])), text)
    return text.translate(_ASCII_BREAKS).split() if text.isascii() else _WORD.findall(text)


_STATISTIC_OF = {
    parts[0]: statistic
    for statistic, words in _WORDS.items()
    for word in words.split()
    if len(parts := words_in(word)) == 1
}
_FILLER_WORDS = frozenset(words_in(_FILLERS))


def mentions_summary(text: str) -> bool:
    """Whether any word of a text may name a statistic. It is a quick test for a whole column."""
    words = words_in(text)
    return not _STATISTIC_OF.keys().isdisjoint(words) or any(map(" ".join(words).__contains__, _STEMS))


def statistic_named(label: str, context: Set[str]) -> NamedStatistic | None:
    """The statistic that a label names. `context` has the words of the titles and of the labels nearby."""
    words = words_in(label)
    named = [word for word in words if word in _STATISTIC_OF or _COMPOUNDS.fullmatch(word)]
    if not named:
        return None
    statistics = [_STATISTIC_OF.get(word, "sum") for word in named]
    statistic = next((name for name in statistics if name != "sum"), "sum")  # an "overall average" is no sum
    if any(word not in named and word not in _FILLER_WORDS and word not in context for word in words):
        is_brand = words[0] in named and label.split()[-1].istitle()
        return NamedStatistic(statistic, Wording.BRAND if is_brand else Wording.PHRASE)
    return NamedStatistic(statistic, Wording.NAME if _GIVEN_NAMES.issuperset(words) else Wording.PLAIN)
