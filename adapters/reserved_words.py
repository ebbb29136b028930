"""Which of Antimony's own words a line uses as names. The library is asked, as they vary."""

import re
from collections.abc import Callable
from itertools import combinations

from sbml_tpa.errors import ModelError

# Each trial is a translation, so a long line is not looked into.
_MOST_WORDS, _MOST_RESERVED, _MOST_AT_FAULT = 40, 6, 3


def words_at_fault(line: str, translate: Callable[[str], object]) -> tuple[str, ...]:
    """The fewest reserved words whose renaming mends the syntax of a line of code, if any."""

    def parses(text: str) -> bool:
        try:
            translate(text)
        except ModelError as error:
            return not re.search("syntax error|reserved word", str(error))
        return True

    words = list(dict.fromkeys(re.findall(r"\b[A-Za-z_]\w*", line)))
    if len(words) > _MOST_WORDS or words == [line.strip()] or parses(line):
        return ()
    reserved = [word for word in words if not parses(f"{word} => ; 1")][:_MOST_RESERVED]
    for number in range(1, _MOST_AT_FAULT + 1):
        for chosen in combinations(reserved, number):
            if parses(re.sub(rf"\b({'|'.join(chosen)})\b", r"\1_1", line)):
                return chosen
    return ()
