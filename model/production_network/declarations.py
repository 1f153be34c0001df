"""The parameters, shocks and outcomes of the production-network model."""

from collections.abc import Sequence

from ..core.contract import COVARIATES, PAIRS, USUAL_ELASTICITY, Outcome, Parameter, Range, Shock

FLOWS, SECTORS = (*PAIRS, "sector", "buyer_sector"), ("region", "sector")
_ABOVE_ONE, _FROM_ZERO, _SHARE = Range(above=1), Range(at_least=0), Range(above=0, below=1)
_NOMINAL = "This is a nominal change, so it depends on the numeraire."
_LINKS = "Links are weighted by the links column of the flows or, without one, by their value."
_FIXED = (
    "Links do not respond, changes in search and matching are left out, and the substitution "
    "elasticity is raised to keep the trade elasticity."
)
_FRICTIONS = "This counts changes in frictions only, not those in productivity or population."

PARAMETERS: Sequence[Parameter] = (
    Parameter(
        "substitution_elasticity",
        "σ: between firms' varieties",
        _ABOVE_ONE,
        "sector",
        usual=USUAL_ELASTICITY,
    ),
    Parameter("labor_share", "β: labour's share of production costs; only without final", _SHARE),
    Parameter(
        "advertising_labor_share",
        "μ: labour's share of the cost of search",
        Range(at_least=0, at_most=1),
    ),
    Parameter("buyer_search_curvature", "γB: of the cost of finding buyers", _ABOVE_ONE, "sector"),
    Parameter(
        "supplier_search_curvature", "γS: of the cost of finding suppliers", _ABOVE_ONE, "sector"
    ),
    Parameter(
        "buyer_matching_elasticity", "λB: of matches to search for buyers", _FROM_ZERO, "sector"
    ),
    Parameter(
        "supplier_matching_elasticity",
        "λS: of matches to search for suppliers",
        _FROM_ZERO,
        "sector",
    ),
    Parameter(
        "labor_share_floor",
        "The least labour share of costs, to which lower ones are raised; only if asked for",
        _SHARE,
    ),
    Parameter(
        "migration_elasticity",
        "υ: of a region's population to its welfare; only with mobile labour",
        _FROM_ZERO,
    ),
)

SHOCKS: Sequence[Shock] = (
    Shock(COVARIATES, "factor on flows from the covariates", FLOWS, foreign=True),
    Shock(
        "trade_cost", "factor on iceberg costs, 1.1 for 10% more", FLOWS, foreign=True, stops=True
    ),
    Shock("matching_efficiency", "factor on matches for given search", FLOWS),
    Shock("buyer_search_cost", "factor on the origin's cost of finding buyers", FLOWS),
    Shock("supplier_search_cost", "factor on the destination's cost of finding suppliers", FLOWS),
    Shock("iceberg_friction", "factor on flows from iceberg costs", FLOWS, foreign=True),
    Shock("matching_friction", "factor on flows from search and matching", FLOWS),
    Shock("productivity", "factor on every firm's productivity", SECTORS),
    Shock("population", "factor on population"),
)

OUTCOMES: Sequence[Outcome] = (
    Outcome("welfare", "Real spending per head"),
    Outcome("fixed_network_welfare", "Welfare with a fixed network", note=_FIXED),
    Outcome("real_wage", "The wage over the consumer price index"),
    Outcome("wage", "The wage", note=_NOMINAL),
    Outcome("price", "The consumer price index", note=_NOMINAL),
    Outcome("population", "The number of residents"),
    Outcome("utility", "Welfare net of crowding, the same throughout a labour market"),
    Outcome("exports", "Sales to firms in other regions", note=_NOMINAL),
    Outcome("imports", "Purchases from firms in other regions", note=_NOMINAL),
    Outcome("supplier_links", "Links of the region's firms to their suppliers", note=_LINKS),
    Outcome("buyer_links", "Links of the region's firms to their buyers", note=_LINKS),
    Outcome("own_links", "Links within the region", note=_LINKS),
    Outcome("own_share", "The share of inputs bought within the region"),
    Outcome("firms", "The number of firms"),
    Outcome("sector_firms", "The number of firms in a sector", SECTORS, reported_as="firms"),
    Outcome("revenue", "A sector's revenue", SECTORS, note=_NOMINAL),
    Outcome(
        "welfare_statistic",
        "Welfare as the changes in the own share and own links imply it",
        note="It equals welfare wherever own frictions, productivity and population are unchanged.",
    ),
    Outcome("world_welfare", "Welfare, averaged with baseline labour income as weights", ()),
    Outcome("fixed_network_world_welfare", "World welfare with a fixed network", (), note=_FIXED),
    Outcome(
        "technology_effect", "World welfare at given links, to first order", (), note=_FRICTIONS
    ),
    Outcome("network_effect", "What new links add to it, to first order", (), note=_FRICTIONS),
    Outcome("second_order_effect", "What the response of flows adds to both", (), note=_FRICTIONS),
    Outcome("trade_elasticity", "(σ − 1)·δ, averaged over buying sectors", ("sector",), "ratio"),
    Outcome(
        "search_balance",
        "λS/λB over σ/(σ − 1)",
        ("sector",),
        "ratio",
        note="Search can be efficient only at 1, a result for one region and one sector.",
    ),
    Outcome("flow", "The flow from origin to destination", PAIRS, note=_NOMINAL),
    Outcome("links", "The links from origin to destination", PAIRS),
)
