"""The published procedure, step by step, shortlist included. `search` is the exact one."""

from dataclasses import dataclass
from itertools import combinations, permutations

from hil.gri import rates
from hil.gri.cri import aligned_percent
from hil.gri.rates import ALL_GRIS_US, BPL_GRI_US
from waveforms.pulse import PULSE_WIDTH_US

SHORTLIST = 12
FINALISTS = 5
CAP_PERCENT = 20
FLOOR_BPS = 90


@dataclass(frozen=True)
class Triple:
    gris_us: tuple[int, ...]
    width_us: float = PULSE_WIDTH_US

    @property
    def percents(self) -> list[float]:
        """The twelve directed CRIs among the three and BPL."""
        pairs = permutations((*self.gris_us, BPL_GRI_US), 2)
        return [aligned_percent(a, b, self.width_us) for a, b in pairs]

    @property
    def total_percent(self) -> float:
        return sum(self.percents)

    @property
    def mean_percent(self) -> float:
        return self.total_percent / len(self.percents)

    @property
    def data_rate_bps(self) -> float:
        return float(rates.data_rate_bps(self.gris_us).mean())

    @property
    def refusal(self) -> str:
        """Why the cap or the dual-rate conditions drop it, if they do."""
        if max(self.percents) > CAP_PERCENT:
            return f"a CRI over {CAP_PERCENT} %"
        if not all(rates.fits_dual_rate(*pair) for pair in combinations(self.gris_us, 2)):
            return "not fit for dual rate"
        return ""


@dataclass(frozen=True)
class Steps:
    candidates: list[int]
    shortlist: list[int]
    finalists: list[Triple]  # lowest total first

    @property
    def lowest(self) -> Triple | None:
        """The survivor with the least CRI: the paper's choice at 20 s."""
        return next((triple for triple in self.finalists if not triple.refusal), None)

    @property
    def fastest(self) -> Triple | None:
        """The survivor with the highest data rate: the paper's choice at 58 s and 64 s."""
        survivors = [triple for triple in self.finalists if not triple.refusal]
        return max(survivors, key=lambda triple: triple.data_rate_bps, default=None)


def follow(toci_max_s: float, width_us: float = PULSE_WIDTH_US) -> Steps:
    def with_bpl(gri_us: int) -> float:
        return sum(aligned_percent(a, b, width_us) for a, b in permutations((gri_us, BPL_GRI_US)))

    within = (rates.toci_s(ALL_GRIS_US) <= toci_max_s) & (ALL_GRIS_US != BPL_GRI_US)
    candidates = ALL_GRIS_US[within].tolist()
    shortlist = sorted(sorted(candidates, key=with_bpl)[:SHORTLIST])
    triples = [Triple(gris_us, width_us) for gris_us in combinations(shortlist, 3)]
    triples.sort(key=lambda triple: triple.total_percent)
    return Steps(candidates, shortlist, triples[:FINALISTS])
