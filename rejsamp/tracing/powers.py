"""Python's ``**`` gives a negative number a complex fractional power, where the graph has NaN.

That is as good as undefined unless the function makes it real again, as ``abs(x ** (1 / 3))``
does. A branch at every power would multiply the paths, so a first trace only finds the powers
for which it matters, and the next one branches at those.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..graph.integers import whole_nodes
from ..graph.interval import Interval
from ..graph.program import Program
from ..graph.tape import Tape
from .conditions import Box


class Powers:
    """The powers of Python's numbers in one trace.

    Attributes
    ----------
    followed : frozenset of int
        Those that are traced as complex where they are.
    made_real : set of int
        Nodes that go where a complex value could give a real result.
    """

    def __init__(self, tape: Tape, followed: frozenset[int]) -> None:
        self.tape, self.followed = tape, followed
        self.made_real: set[int] = set()
        self._noted: list[tuple[int, int, int, Box]] = []

    def note(
        self, base: Any, exponent: Any, power: Any, box: Box, is_caught: Callable[[], bool]
    ) -> None:
        """A power that is taken somewhere in ``box``."""
        fixed = exponent.constant
        if fixed is None or not fixed.item().is_integer():
            self._noted.append((power.number, base.number, exponent.number, box))
            if is_caught():  # `math` and comparisons answer a complex value with an exception
                self.made_real.add(power.number)

    def missed(self) -> set[int]:
        """Those that should have been followed."""
        if not (self._noted and self.made_real):
            return set()
        nodes = self.tape.subgraph(self.made_real)
        whole = whole_nodes(nodes)
        return {
            power
            for power, base, exponent, box in self._noted
            if power in nodes and exponent not in whole and self._may_be_negative(base, box)
        }

    def _may_be_negative(self, number: int, box: Box) -> bool:
        return bool((Program(self.tape, [number]).bound(Interval(*box))[0].lo < 0).any())
