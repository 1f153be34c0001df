"""The keys `combine` and `tests`, which any `[estimate.NAME]` may have."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

from ...estimation.core.estimate import Estimate
from ..spec.binding import validate_section


class AfterFit(BaseModel):
    """Further terms, as expressions in the others, and tests for the estimate's table."""

    model_config = ConfigDict(extra="forbid", strict=True)

    combine: dict[str, str] = {}
    tests: list[str | list[str]] | str = []

    @classmethod
    def of(cls, section: Mapping[str, Any], place: str) -> "AfterFit":
        own = {key: section[key] for key in cls.model_fields if key in section}
        return validate_section(cls, own, place)

    def following(self, method: Callable[..., Estimate]) -> Callable[..., Estimate]:
        """The method, followed by these combinations and tests."""
        if not (self.combine or self.tests):
            return method
        from ...estimation.after.combinations import combine
        from ...estimation.after.hypotheses import with_tests

        tests = [self.tests] if isinstance(self.tests, str) else self.tests
        return lambda **arguments: with_tests(combine(method(**arguments), self.combine), tests)
