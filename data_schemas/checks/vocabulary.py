"""Labels that statistical offices use for totals, for groups of countries and for the unknown."""

import functools
import re
import unicodedata

_FILLERS = {"the", "of", "and"}


@functools.lru_cache(maxsize=1 << 16)
def bare_name(text: str) -> str:
    """A name without its accents, punctuation, letter case and small words."""
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    words = re.findall(r"[^\W_]+", text.casefold().replace(".", "").replace("'", ""))
    return " ".join(word for word in words if word not in _FILLERS)


_TOTAL = re.compile(
    r"(grand |sub ?|world )?totale?s?( (all|trade|world|goods|products|merchandise|economy"
    r"|exports|imports|industries|sectors|commodities|countries)\b.*)?"
    r"|all (countries|partners|regions|states|origins|destinations|economies|areas|reporters"
    r"|products|commodities|goods|industries|industry|sectors|items|modes|years)( total)?"
    r"|(whole |000 |0 )?world( all\b.*)?|wld|w00|wrld|monde|mundo|mondo|welt|insgesamt|gesamt"
    r"|ensemble|世界|合计|合計|总计"
)
_PERHAPS_TOTAL = re.compile(
    r"all|tot|ttl|sum|t|w|wl|wor|global|overall|aggregate|.* total|total .*"
)
_NATION = {"us", "usa", "united states", "national", "nation"}
_PLACEHOLDER = re.compile(
    r"n a|nan|null|none|missing|unknown|undefined|unspecified|unallocated|unclassified|blank"
    r"|not (available|applicable|specified|allocated|classified|known|stated)"
    r"|areas? (nes|not elsewhere specified)|ref|value"
)

# A few large members of each group, which are enough to tell whether it stands beside its parts.
_EURO = "deu de ger germany fra fr france ita it italy esp es spain nld nl netherlands"
_AMERICA = "usa us united_states can ca canada mex mx mexico"
_ASEAN = "idn id indonesia tha th thailand mys my malaysia sgp sg singapore vnm vn vietnam"
_ASIA = "chn cn china jpn jp japan ind in india kor kr korea"
_GROUPS = {
    r"(intra |extra )?(eu|ea|european union|euro ?(area|zone))( ?\d+)*( .*\d+)?"
    r"|euu|eun|emu|eur|europe": _EURO,
    r"oecd|oed|g ?7|g ?20|high income|hic|advanced economies": f"{_EURO} {_AMERICA} jpn jp japan",
    r"nafta|usmca|north america|nac|americas?": _AMERICA,
    r"asean( ?\d+)?": _ASEAN,
    r"asia|apec|east asia pacific|eas": f"{_ASIA} {_ASEAN}",
    r"brics?": "bra br brazil rus ru russia chn cn china ind in india",
    r"mercosur|south america|latin america( caribbean)?|lcn": "bra br brazil arg ar argentina",
    r"africa|sub saharan africa|ssf": "zaf za south_africa nga ng nigeria ken ke kenya",
}
_ANY_GROUP = re.compile("|".join(_GROUPS))

# Names and codes that one country has had in the usual sources.
_ALIASES = (
    "usa|us|united states|united states america",
    "gbr|uk|gb|united kingdom|great britain|britain",
    "deu|ger|germany|deutschland",
    "rou|rom|romania|rumania",
    "cod|zar|zaire|dr congo|congo dem rep|democratic republic congo",
    "tls|tmp|east timor|timor leste",
    "pse|pal",
    "grc|gr|el|greece",
    "tur|turkey|turkiye",
    "cze|czechia|czech republic|czech rep",
    "kor|korea|south korea|korea rep|rep korea|republic korea|korea republic",
    "rus|russia|russian federation",
    "chn|china|peoples republic china",
    "twn|taiwan|chinese taipei",
    "nld|netherlands|holland",
    "civ|ivory coast|cote divoire",
    "mmr|myanmar|burma",
    "swz|swaziland|eswatini",
    "mkd|macedonia|north macedonia",
    "svk|slovakia|slovak republic",
    "cpv|cape verde|cabo verde",
    "irn|iran|iran islamic rep|islamic republic iran",
    "egy|egypt|egypt arab rep",
    "hkg|hong kong|hong kong sar china|china hong kong sar",
)
_COUNTRY = {name: names for names in _ALIASES for name in names.split("|")}


def means_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(bare_name(text)))


def may_mean_total(text: str, among: int) -> bool:
    """Whether it is a total if its numbers say so, as US is `among` many states."""
    return bool(_PERHAPS_TOTAL.fullmatch(bare_name(text))) or (
        among > 10 and bare_name(text) in _NATION
    )


def members_of(text: str) -> set[str]:
    """The bare names of some members, if this is the name of a group of countries."""
    if not _ANY_GROUP.fullmatch(bare_name(text)):
        return set()
    found = (names for group, names in _GROUPS.items() if re.fullmatch(group, bare_name(text)))
    return {name.replace("_", " ") for name in next(found).split()}


def is_placeholder(text: str) -> bool:
    """Whether it stands for no name at all. NA is left to the caller, since it is Namibia too."""
    marks = text in ("-", "--", "–", "—", "?", "??", "???", "...", "_X", "<NA>", "n.a.", "N.A.")
    return marks or bool(re.fullmatch(r"-(1|9+)", text) or _PLACEHOLDER.fullmatch(bare_name(text)))


def canonical_name(text: str) -> str:
    """What the known spellings of one name have in common."""
    return _COUNTRY.get(bare_name(text)) or "".join(
        sorted(bare_name(text).replace("viet nam", "vietnam").split())
    )
