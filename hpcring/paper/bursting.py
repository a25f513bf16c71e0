"""Measures the paper's claims about bursts and about the transition, which are those of its Figs. 3 and 4.

Each public function takes the results of the sweeps (`evidence.py`), and yields a `Claim` (`claim.py`) for
each statement: the range that the paper implies for some quantity, and the value that we measure.

Δ is the width of the distribution of the natural frequencies ω_i. A site is active if |ω_i| > 1, and passive
otherwise. F_i is the time mean of a site's squared velocity, which is large where it bursts, and ⟨F⟩ is the
mean of F_i over the ring. The inverse participation ratio, IPR = Σ F_i² / (Σ F_i)², is about one over the
number of sites that burst. docs/model.md defines slips and levels.
"""

from collections.abc import Iterator

import numpy as np

from hpcring.analysis.ensemble import Points
from hpcring.paper.claim import ROUGHLY, Claim, share
from hpcring.paper.evidence import Evidence, Table, is_active, select
from hpcring.paper.measures import (
    curve,
    fit_line,
    growth_exponent,
    ipr_peaks,
    mean_of,
    peak_at,
    peak_shift,
    ratio,
)
from hpcring.paper.plan import CRITICAL, FIGURE_3, JUST_BELOW, LORENTZIAN_PEAK, SIZE
from hpcring.scaling.estimate import with_error


def burst_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims of Fig. 3: bursts sit on the active sites, and spread over the ring as Δ grows."""
    near, far = (select(evidence.uniform, delta=delta) for delta in FIGURE_3)
    bursting = near["slips"] > 0
    fluctuation, omega = near["site_F"][bursting], near["site_omega"][bursting]  # (rings, sites)
    active = is_active(omega)
    # If bursts did not depend on ω_i, this would be 1 on average at the active sites too.
    relative = fluctuation / fluctuation.mean(axis=1, keepdims=True)
    excess, error = ratio((relative * active).sum(axis=1), active.sum(axis=1))
    yield Claim(
        name="bursts-favour",
        statement=f"At Δ = {FIGURE_3[0]} active sites (|ω_i| > 1) burst more than the rest",
        quantity="their F_i over their ring's ⟨F⟩",
        low=1,
        excess=True,
        value=excess,
        error=error,
    )
    tall = _tall_peaks(fluctuation)
    beside_active = np.roll(active, 1, axis=1) | np.roll(active, -1, axis=1)
    on_active, error = _share_of_peaks(tall, active)
    away_from_active, _ = _share_of_peaks(tall, ~(active | beside_active))
    on_nearly_active, _ = _share_of_peaks(tall, np.abs(omega) > 1 - ROUGHLY)
    yield Claim(
        name="bursts-coincide",
        statement="The peaks of F_i coincide with the active sites",
        quantity="share on them of the maxima above half a ring's highest",
        low=1 - ROUGHLY,
        value=on_active,
        error=error,
        note=f"Active sites are {mean_of(active.mean(axis=1))[0]:.1%} of a ring. "
        f"{away_from_active:.0%} of the peaks are on passive sites with no active neighbour. Of all peaks, "
        f"{on_nearly_active:.0%} have |ω_i| > {1 - ROUGHLY:g}.",
    )
    drop, error = mean_of(near["ipr"] - far["ipr"])
    yield Claim(
        name="bursts-spread",
        statement=f"Bursting is more localized at Δ = {FIGURE_3[0]} than at {FIGURE_3[1]:g}",
        quantity="fall of the mean IPR",
        low=0,
        excess=True,
        value=drop,
        error=error,
        note=f"1/IPR goes from {1 / near['ipr'].mean():.0f} sites to {1 / far['ipr'].mean():.0f}.",
    )


def threshold_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims that locked states exist up to Δ_c, and that every ring locks just below it."""
    points = Points.of(evidence.thresholds)
    fit, errors = fit_line(1 / points.key("N"), *points.mean(points.runs["critical_delta"]))
    # The intercept fit[1] is the threshold of an infinite ring, and the slope fit[0] is its shift with 1/N.
    above = np.mean(select(evidence.thresholds, N=SIZE)["critical_delta"] > CRITICAL)
    yield Claim(
        name="threshold",
        statement=f"Locked states exist up to Δ_c = {CRITICAL:g}",
        quantity="mean exact threshold, extrapolated in 1/N",
        low=CRITICAL,
        high=CRITICAL,
        value=fit[1],
        error=errors[1],
        note=f"A finite ring adds ({with_error(fit[0], errors[0])})/N. At N = {SIZE}, {above:.0%} of the "
        f"samples still have a level above {CRITICAL:g}.",
    )
    runs = select(evidence.uniform, delta=JUST_BELOW)
    slipping = int(np.count_nonzero(runs["slips"]))
    yield Claim(
        name="all-lock",
        statement="Immediately below Δ_c every oscillator locks",
        quantity=f"rings of {len(runs['slips'])} that still slip in the measuring window at Δ = {JUST_BELOW}",
        low=0,
        high=0,
        value=slipping,
        note=f"A share of {with_error(*share(slipping, len(runs['slips'])))}, in runs of length "
        f"{runs['duration'][0]:g}. It depends on that time, which the paper does not give.",
    )


def transition_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims of Fig. 4a: ⟨F⟩ is small below Δ_c and linear above it, and the IPR peaks there."""
    mean = curve(evidence.uniform, "F")
    highest = np.argmax(np.where(mean.delta < CRITICAL, mean.value, -np.inf))
    yield Claim(
        name="quiet-below",
        statement=f"⟨F⟩ is vanishingly small for Δ < {CRITICAL:g}",
        quantity=f"largest ⟨F⟩ in Fig. 4a there, over ⟨F⟩ at Δ = {mean.delta[-1]:g}",
        high=ROUGHLY,
        value=mean.value[highest] / mean.value[-1],
        error=mean.error[highest] / mean.value[-1],
        note="It is not zero: a locked ring has F = Ω².",
    )
    yield _linear_claim("linear", "Above Δ_c, ⟨F⟩ grows approximately linearly", evidence.uniform, CRITICAL)
    position, error = peak_at(ipr_peaks(evidence.uniform), SIZE)
    yield Claim(
        name="peak",
        statement=f"The IPR has a peak at the transition, Δ ≈ {CRITICAL:g}",
        quantity="its position in Fig. 4a",
        low=CRITICAL * (1 - ROUGHLY),
        high=CRITICAL * (1 + ROUGHLY),
        value=position,
        error=error,
    )
    position, error = peak_at(ipr_peaks(evidence.peak), SIZE)
    yield Claim(
        name="peak-exact",
        statement=f"That peak is exactly at Δ = {CRITICAL:g}",
        quantity=f"its position with {len(np.unique(evidence.peak['seed']))} seeds",
        low=CRITICAL,
        high=CRITICAL,
        value=position,
        error=error,
        note=f"At N = {SIZE}, where the mean exact threshold is "
        f"{select(evidence.thresholds, N=SIZE)['critical_delta'].mean():.3f}.",
    )


def lorentzian_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims of Fig. 4b: the IPR peaks at one Δ whatever N is, and ⟨F⟩ is linear above that."""
    found = ipr_peaks(evidence.lorentzian)
    position, error = peak_at(found, SIZE)
    yield Claim(
        name="lorentzian-peak",
        statement=f"With Lorentzian frequencies the IPR peaks near Δ = {LORENTZIAN_PEAK}",
        quantity=f"its position in Fig. 4b, at N = {SIZE}",
        low=LORENTZIAN_PEAK * (1 - ROUGHLY),
        high=LORENTZIAN_PEAK * (1 + ROUGHLY),
        value=position,
        error=error,
    )
    fit, errors = peak_shift(found)
    listed = (
        f"{with_error(value, error)} at N = {size:g}"
        for size, value, error in zip(found.size, found.value, found.error, strict=True)
    )
    yield Claim(
        name="lorentzian-size",
        statement="That position holds for any N (implied: the paper gives it without one)",
        quantity="exponent a in Δ_peak ∝ N^a",
        low=-ROUGHLY,
        high=ROUGHLY,
        value=fit[0],
        error=errors[0],
        note=f"Peaks: {', '.join(listed) or 'none resolved'}.",
    )
    yield _linear_claim(
        "lorentzian-linear",
        f"Above Δ = {LORENTZIAN_PEAK}, Lorentzian ⟨F⟩ grows approximately linearly",
        select(evidence.lorentzian, N=SIZE),
        LORENTZIAN_PEAK,
    )


def _linear_claim(name: str, statement: str, runs: Table, onset: float) -> Claim:
    """Return the claim that ⟨F⟩ grows linearly above Δ = `onset`, which means with an exponent near 1."""
    exponent, error = growth_exponent(curve(runs, "F"), onset)
    return Claim(
        name=name,
        statement=statement,
        quantity=f"β in ⟨F⟩ − ⟨F⟩({onset:g}) ∝ (Δ − {onset:g})^β, up to Δ = {runs['delta'].max():g}",
        low=1 - ROUGHLY,
        high=1 + ROUGHLY,
        value=exponent,
        error=error,
    )


def _share_of_peaks(peaks: np.ndarray, sites: np.ndarray) -> tuple[float, float]:
    """Return the share of the peaks that lie on `sites`, and its error. Both are masks of (rings, sites)."""
    return ratio((peaks & sites).sum(axis=1), peaks.sum(axis=1))


def _tall_peaks(profiles: np.ndarray) -> np.ndarray:
    """Mark the local maxima that reach half of their ring's highest, in an array of (rings, sites)."""
    neighbours = np.maximum(np.roll(profiles, 1, axis=1), np.roll(profiles, -1, axis=1))
    return (profiles > neighbours) & (profiles >= profiles.max(axis=1, keepdims=True) / 2)
