"""What a family's permutation test allows the page to say."""

from dataclasses import dataclass

from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.report.selection import Family, is_significant
from ncdcluster.studies.draws.findings import chosen_on_own_data, method_words
from ncdcluster.studies.significance import ALPHA
from ncdcluster.studies.table import TOO_FEW_SEGMENTS
from ncdcluster.wording import MISSING, counted

ENOUGH_NULL_REPEATS = 10


@dataclass(frozen=True)
class Verdict:
    """``significant`` of the ``tested`` cells beat chance; ``obstacle`` says why nothing can, if so."""

    significant: int
    tested: int
    permutations: int
    obstacle: str

    @property
    def basis(self) -> str:
        return f"a corrected p ≤ {ALPHA} over {counted(self.permutations, 'permutation')}"

    @property
    def tally(self) -> str:
        return MISSING if self.obstacle else f"{self.significant} of {self.tested}"


def verdict(family: Family) -> Verdict:
    permutations = int(family.draws.attrs.get("permutations", 0))
    significant = is_significant(family.draws)
    if significant is None:
        obstacle = "no permutation test was run"
        if family.null is not None:
            impossible = (family.null["status"] == TOO_FEW_SEGMENTS).all()
            obstacle = f"the permutation test {'is not possible on this data' if impossible else 'has not finished'}"
        return Verdict(0, 0, permutations, obstacle)
    too_few = 1 / (permutations + 1) > ALPHA
    obstacle = f"no p-value can reach {ALPHA} with {counted(permutations, 'permutation')}" if too_few else ""
    return Verdict(int(significant.sum()), int(family.draws["p_corrected"].count()), permutations, obstacle)


def power_note(family: Family) -> str:
    """A sentence with a leading space, when the test left most draws unused."""
    used, repeats = int(family.draws.attrs["null_repeats"]), family.draws.sizes["repeat"]
    if used >= min(repeats, ENOUGH_NULL_REPEATS):
        return ""
    return f" The test took only {used} of the {repeats} draws; a larger null_repeats finds weaker responses."


def leading(families: list[Family]) -> list[Family]:
    """Each method's family that the findings describe: a held-out session, else all sessions, else the first."""
    best_first = sorted(
        families, key=lambda one: (chosen_on_own_data(one.draws, one.session), one.session != ALL_SESSIONS)
    )
    methods = dict.fromkeys(one.method for one in families)
    return [next(one for one in best_first if one.method == method) for method in methods]


def opening(family: Family) -> str:
    """How a finding begins. It names the session unless the study has only all of them together."""
    method = method_words(family.draws, family.method)
    if family.session != ALL_SESSIONS:
        return f"With {method} in session {family.session}"
    has_others = family.result[family.group].sizes["session"] > 1
    return f"With {method}{' in all sessions together' if has_others else ''}"
