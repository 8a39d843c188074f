"""Models each block as stations, tones and noise: estimate, fit, subtract, and search again."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.matched import blank_and_limit, is_noise, matched
from hil.analysis.acquisition.search import search
from hil.analysis.acquisition.track import Track
from hil.analysis.detection import association, prediction, spacing
from hil.analysis.detection.fit import fit_pulses
from hil.analysis.detection.passes import coarse_pass, refining_pass
from hil.analysis.detection.pulses import PulseFit
from hil.analysis.estimation import shape
from hil.analysis.estimation.averaging import interference_of
from hil.analysis.estimation.channel import ChannelEstimate, Conditions, estimate_channel
from hil.analysis.frontend import notch
from hil.analysis.frontend.arrays import energies
from hil.analysis.frontend.blocks import Array, Block
from hil.analysis.frontend.noise import PULSE_ENERGY, noise_floor
from hil.analysis.record import record
from waveforms.pulse import MIN_GRI_US

MAX_TRACKS = 96
_MAX_ROUNDS = 16
_COLLISION_PASSES = 6
_THOROUGH_EVERY = 12  # blocks; between them only a station that stands out is looked for


@record
class BlockFit:
    block: Block
    stations: dict[int, list[PulseFit]]  # by station id; a step in time begins a new entry
    model: Array  # all stations and their sky waves
    residual: Array  # the samples less those, and less any tones
    outputs: Array  # the residual, matched-filtered
    noise: float


@record
class _Entry:
    track: Track
    station: int | None = None  # None until it has an id; a sky wave never gets one
    last: ChannelEstimate | None = None  # in the block before

    @property
    def is_new(self) -> bool:
        return self.last is None


@record
class _State:
    """A block so far. `fits` follow `entries`, but for those added since the last pass."""

    block: Block
    peak: float
    x: Array  # the samples less any tones
    residual: Array
    entries: list[_Entry]
    fits: list[PulseFit]
    tones_hz: tuple[float, ...] = ()

    @cached_property
    def noise(self) -> float:
        return noise_floor(self.x, self.residual, self.peak)

    @cached_property
    def outputs(self) -> Array:
        return matched(self.residual)

    @property
    def residual_energy(self) -> float:
        return float(energies(self.residual))

    @property
    def is_explained(self) -> bool:
        return is_noise(self.outputs, self.noise / PULSE_ENERGY)

    def with_entries(self, entries: list[_Entry], fits: list[PulseFit]) -> "_State":
        """Unlike `replace`, it keeps what has been measured of the residual."""
        state = copy(self)
        vars(state).update(entries=entries, fits=fits)
        return state

    def strongest_first(self, keep: list[int] | None = None) -> "_State":
        order = list(range(len(self.entries))) if keep is None else keep
        order.sort(key=lambda k: -self.entries[k].track.level)
        fits = [self.fits[k] for k in order] if len(self.fits) == len(self.entries) else []
        return self.with_entries([self.entries[k] for k in order], fits)


class InterferenceCanceller:
    """Keeps the stations of one unbroken segment from block to block."""

    def __init__(self, gris_us: tuple[int, ...], bandwidth_hz: float) -> None:
        self._gris_us, self._bandwidth_hz = gris_us, bandwidth_hz
        self._wide = bandwidth_hz >= shape.CYCLE_BANDWIDTH_HZ
        self._entries: list[_Entry] = []
        self._ids, self._blocks = count(), count()
        self._pulse: Array | None = None
        self._predictable = True  # as the last block was, by the one before
        self._noise = 0.0  # in the last block
        self.tones_hz: list[float] = []
        self.either_gri_us: tuple[int, int] | None = None  # the strongest station's, if in doubt

    def process(self, block: Block) -> BlockFit:
        x = block.samples
        state = _State(block, float(np.abs(x[::3]).max()), x, x, self._entries, [])
        thorough = next(self._blocks) % _THOROUGH_EVERY == 0 or not state.entries
        state = self._without_tones(self._known(state) if state.entries else state)
        # A station that is always overlapped shows only where the known pulses are not blanked.
        searches = [True, False] if thorough else [True]
        untried = list(searches)
        for _ in range(_MAX_ROUNDS):
            if not untried:
                break
            found = self._acquire(state, thorough, blanked=untried.pop(0))
            if found and (grown := self._with_stations(state, found)):
                state, untried = self._without_tones(grown), list(searches)
        if state.fits and not self._entries:
            other_us = spacing.other_gri_us(state.fits, self._gris_us, self._wide)
            self.either_gri_us = (state.fits[0].track.gri_us, other_us) if other_us else None
        self.tones_hz, self._noise = list(state.tones_hz) or self.tones_hz, state.noise
        model = state.x - state.residual
        return BlockFit(
            block, self._stations(state), model, state.residual, state.outputs, state.noise
        )

    def _known(self, state: _State) -> _State:
        """Fit the stations of the last block: from its prediction if that holds, else afresh."""
        state = state.strongest_first()
        if self._predictable:
            predicted, ahead = _predicted(state), state
            if self.tones_hz:  # or the stations would be fitted again once the tones are out
                rest = prediction.residual(state.block, predicted, self._noise)
                ahead = _notched(replace(state, residual=rest))
            done = _fitted(ahead, predicted, self._noise, coarse=False)
            fresh = refining_pass(
                done.residual, done.block, done.fits, self._conditions(done), thresholds.LEAKAGE
            )
            if changes := prediction.small_changes(_predicted(done), fresh):
                if not prediction.fit_stands(changes, self._noise, done.noise):
                    return _fitted(done, fresh, done.noise, coarse=False)
                return _with_fits(done, [*map(prediction.referred_to, fresh, done.fits, changes)])
        done = self._converge(state, twice=False)
        fresh = [fit.grid.estimate for fit in done.fits]
        self._predictable = bool(prediction.small_changes(_predicted(done), fresh))
        return done

    def _with_stations(self, state: _State, found: list[Track]) -> _State | None:
        """None unless one of those found is confirmed, or fitting again has explained more."""
        pulse = self._pulse
        if all(entry.is_new for entry in state.entries):
            self._pulse = None  # it was chosen with these stations still in the way
        grown = state.with_entries([*state.entries, *map(_Entry, found)], state.fits)
        grown = self._converge(grown, twice=True)
        explains = grown.residual_energy < thresholds.BETTER_FIT * state.residual_energy
        if len(grown.entries) <= len(state.entries) and not explains:
            self._pulse = pulse
            return None
        tracks = spacing.relabelled(grown.fits, self._gris_us, self._wide) if grown.fits else []
        if all(entry.is_new for entry in grown.entries) and tracks:
            return self._converge(replace(grown, entries=list(map(_Entry, tracks))), twice=True)
        return grown

    def _without_tones(self, state: _State) -> _State:
        """Tones are measured in the residual, and the stations fitted again if one is new."""
        for _ in range(_MAX_ROUNDS):
            known_hz, state = state.tones_hz, _notched(state)
            if state.tones_hz == known_hz or not state.entries:
                break
            state = self._converge(state, twice=True)
        return state

    def pulses(self, block: Block) -> tuple[Array, ...]:
        """The standard pulse; and behind the receiver's filter, if one was chosen."""
        plain = shape.receiver_pulses(block.cutoff_hz, self._bandwidth_hz)[0]
        return (plain,) if self._pulse is None or self._pulse is plain else (plain, self._pulse)

    def _conditions(self, state: _State) -> Conditions:
        return Conditions(
            self.pulses(state.block)[-1],
            self._wide,
            state.noise,
            0.0,
            (*self._gris_us, *(entry.track.gri_us for entry in state.entries)),
        )

    def _converge(self, state: _State, twice: bool) -> _State:
        """Only the last pass has shapes good enough to decide overlapped and displaced pulses."""
        state = state.strongest_first()
        shared, tracks = self._conditions(state), [entry.track for entry in state.entries]
        estimates = coarse_pass(state.x, state.block, tracks, shared)
        state = _fitted(state, estimates, shared.noise, coarse=True)
        leakage = thresholds.LEAKAGE
        if twice:
            state = self._refine(state, leakage, coarse=True, rigid=True)
        if any(fit.in_long_collision for fit in state.fits):
            for k in range(_COLLISION_PASSES):
                if state.is_explained:
                    break
                leakage /= 2
                state = self._refine(state, leakage, coarse=True, rigid=2 * k < _COLLISION_PASSES)
        state = self._refine(state, leakage, coarse=False).strongest_first()
        kept: list[int] = []
        for k, (entry, fit) in enumerate(zip(state.entries, state.fits, strict=True)):
            if not entry.is_new or association.is_confirmed(
                fit, [state.fits[n].grid.estimate for n in kept]
            ):
                kept.append(k)
        if len(kept) < len(state.entries):
            state = self._refine(state.strongest_first(kept), leakage, coarse=False)
        return state

    def _refine(self, state: _State, leakage: float, coarse: bool, rigid: bool = False) -> _State:
        state = state.strongest_first()
        fits = state.fits
        if fits and not coarse and self._pulse is None:
            fit = min(fits, key=lambda fit: _noise_of(fit.grid.estimate))
            (best,) = refining_pass(
                state.residual, state.block, [fit], self._conditions(state), leakage
            )
            if best.profile is not None:
                choices = shape.receiver_pulses(state.block.cutoff_hz, self._bandwidth_hz)
                self._pulse = shape.choose_pulse(best.profile, choices, best.profile_noise)
                fits = [_with_one_path(fit) for fit in fits]
        shared = replace(self._conditions(state), rigid=rigid)
        estimates = refining_pass(state.residual, state.block, fits, shared, leakage)
        return _fitted(state, estimates, shared.noise, coarse)

    def _acquire(self, state: _State, thorough: bool, *, blanked: bool) -> list[Track]:
        block, shared = state.block, self._conditions(state)
        if block.end_us - block.start_us < MIN_GRI_US:
            return []
        if (m := _blanked(state, thorough) if blanked else _unblanked(state)) is None:
            return []
        known = [entry.track for entry in state.entries]
        shared = replace(shared, envelope_drift=known[0].envelope_drift if known else 0.0)
        candidates = search(m, block.start_us, shared.likely_gris_us, known, thorough)
        estimates = [fit.grid.estimate for fit in state.fits]
        for track in candidates:
            estimate = estimate_channel(
                track, state.residual, block, shared, interference_of(candidates)
            )
            # Unblanked, the error in a strong station's model could pass for a weak station.
            credible = blanked or (
                estimate.active.all()
                and estimate.track.level > thresholds.HIDDEN_SHARE * known[0].level
            )
            if (
                credible
                and len(estimates) < MAX_TRACKS
                and association.is_distinct(estimate, estimates)
            ):
                estimates.append(estimate)
        return [estimate.track for estimate in estimates[len(state.fits) :]]

    def _stations(self, state: _State) -> dict[int, list[PulseFit]]:
        """Give each new track its station's id, and keep the tracks for the next block."""
        pairs = zip(state.entries, state.fits, strict=True)
        fitted = [(e, fit) for e, fit in pairs if not e.is_new or fit.grid.estimate.active.any()]
        fitted.sort(key=lambda item: (item[0].is_new, association.first_us(item[1].grid.estimate)))
        estimates = [fit.grid.estimate for _, fit in fitted]
        stations: dict[int, list[PulseFit]] = {}
        sky_waves = []
        for (entry, fit), new in zip(fitted, estimates, strict=True):
            station = entry.station
            if entry.is_new and not any(association.is_sky_wave(new, other) for other in estimates):
                steps_us = {
                    number: abs(association.offset_us(new, earlier[-1].grid.estimate))
                    for number, earlier in stations.items()
                    if association.continues(new, earlier[-1].grid.estimate)
                }
                station = min(steps_us, key=steps_us.__getitem__) if steps_us else next(self._ids)
            if station is not None:
                stations.setdefault(station, []).append(fit)
            elif new.active.any():
                sky_waves.append(_Entry(fit.track, None, new))
        self._entries = [
            _Entry(fits[-1].track, n, fits[-1].grid.estimate) for n, fits in stations.items()
        ] + sky_waves
        return stations


def _notched(state: _State) -> _State:
    """With the known tones, and any more that the residual shows, measured in it and removed."""
    known_hz = state.tones_hz
    found_hz = notch.find_tones(state.residual)
    more_hz = [f for f in found_hz if all(abs(f - g) > 20 for g in known_hz)]
    if not (tones_hz := (*known_hz, *more_hz)[: notch.MAX_TONES]):
        return state
    model = state.x - state.residual
    residual = notch.remove_tones(state.block, model, list(tones_hz))
    return replace(state, x=residual + model, residual=residual, tones_hz=tones_hz)


def _blanked(state: _State, thorough: bool) -> Array | None:
    """Matched-filter outputs of the residual, less those under strong known pulses."""
    outputs, noise = state.outputs, state.noise / PULSE_ENERGY
    if not thorough and is_noise(outputs, noise):
        return None
    return blank_and_limit(outputs, matched(state.x) - outputs, noise)


def _unblanked(state: _State) -> Array | None:
    """The same with known pulses subtracted as due: fitting them absorbs any that lie beneath."""
    rest, noise = state.x.copy(), state.noise / PULSE_ENERGY
    for fit in state.fits:
        fit.add_as_due(rest, state.block, -1.0)
    outputs = matched(rest)
    if not state.fits or is_noise(outputs, noise):
        return None
    return blank_and_limit(outputs, np.zeros_like(outputs), noise)


def _noise_of(estimate: ChannelEstimate) -> float:
    return estimate.channel.noise if estimate.channel else np.inf


def _fitted(state: _State, estimates: list[ChannelEstimate], noise: float, coarse: bool) -> _State:
    fits, residual = fit_pulses(state.x, state.block, estimates, noise, coarse=coarse)
    return _with_fits(replace(state, residual=residual), fits)


def _with_fits(state: _State, fits: list[PulseFit]) -> _State:
    entries = [replace(e, track=fit.track) for e, fit in zip(state.entries, fits, strict=True)]
    return state.with_entries(entries, fits)


def _predicted(state: _State) -> list[ChannelEstimate]:
    return [prediction.extrapolated(e.last, state.block) for e in state.entries if e.last]


def _with_one_path(fit: PulseFit) -> PulseFit:
    """Paths that were counted before the filter was known may have stood in for it."""
    estimate = replace(fit.grid.estimate, track=replace(fit.track, paths=1), channel=None)
    return replace(fit, grid=replace(fit.grid, estimate=estimate))
