"""A caveat has a finding, which any reader needs, and perhaps a remedy, which only the user does.

Warnings show both. Tables and figures show the finding alone. The two are one text, so that they
stay apart when a caveat is prefixed with a name, cached, or saved and opened again.
"""

_REMEDY = " Remedy: "


def with_remedy(finding: str, remedy: str) -> str:
    """A caveat. Advice, and whatever names a key, an argument or a function, goes in `remedy`."""
    return finding + _REMEDY + remedy if remedy else finding


def finding_of(caveat: str) -> str:
    """What a caveat says about the result, without its advice."""
    return caveat.partition(_REMEDY)[0]
