"""Everything measured of one station, gathered block by block."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import RADIANS_PER_US, Track
from hil.analysis.detection.canceller import BlockFit
from hil.analysis.detection.pulses import DATA, NINTH, PulseFit
from hil.analysis.estimation import shape
from hil.analysis.frontend.blocks import RATE_HZ, Array
from hil.analysis.measurement import Detail, Profile, Settings
from hil.analysis.metrics import bins
from hil.analysis.metrics.groups import Groups, joined
from hil.analysis.metrics.lateness import envelope_std_us
from hil.analysis.metrics.places import PlaceLog
from hil.analysis.metrics.steps import StepFinder
from hil.analysis.tracking.receiver import Receiver
from hil.result import StationResult
from waveforms.pulse import CYCLE_US, SLOTS_US, noise_density

_BLINK_S = 0.2


class StationLog:
    def __init__(self, first: PulseFit, settings: Settings, wide: bool, referenced: bool) -> None:
        self._first, self._settings = first.grid.estimate, settings
        self._wide, self._referenced = wide, referenced
        track = first.track
        self.gri_us, self.code = track.gri_us, track.code
        self.receiver = Receiver(first, settings, wide)
        self._steps, self._places = StepFinder(), PlaceLog(wide)
        self._bins: list[Array] = []
        self._symbols: list[Array] = []
        self._first_group_us = 0.0
        self._along = np.zeros(2)  # Σw·(envelope's shift over the carrier's), and Σw
        self._renumber = 0  # keeps group numbers running across a step in time
        self._next_group: int | None = None
        self._found, self._expected = np.zeros((2, DATA + 1))
        self._low_sir = self._blink_run = self._longest_blink = 0
        self._levels: list[tuple[float, float, float, float]] = []
        self._profile, self._profile_weight = np.zeros(shape.PROFILE, complex), 1e-30
        self.decidable = True
        self.best = first.grid.estimate

    def add(self, tracks: list[PulseFit], fitted: BlockFit, clock: Track) -> Groups:
        """Take in the station's groups that begin in this block; return all that it holds."""
        readings, self._renumber = joined(tracks, fitted, self._renumber)
        fresh = readings.due_us < fitted.block.end_us
        if self._next_group is None:
            fresh &= readings.captured.any(axis=1)
            self._first_group_us = float(readings.due_us[fresh.argmax()])
        else:
            fresh &= readings.group >= self._next_group
        r = self.latest = readings[fresh]
        if len(r.group):
            self._next_group = int(r.group[-1]) + 1
        self.receiver.add(fitted, tracks, r)
        present = (r.presence > 0.5) & r.captured
        self._steps.add(r.group, r.start_us - r.shift_us, present)
        self._places.add(r)
        self._bins.append(bins.rows(r, self.gri_us, clock))
        self._symbols.append(bins.symbols(r))
        weight = (
            (self._symbols[-1] >= 0)[:, None] * r.shift_us**2 / envelope_std_us(r.variance) ** 2
        )
        self._along += (weight * (1 + r.late_us * r.shift_us)).sum(), weight.sum()
        self._found += present.sum(axis=0)
        self._expected += r.captured.sum(axis=0)
        self._low_sir += int((r.sir[present] < 10 ** (self._settings.sir_threshold_db / 10)).sum())
        self._watch_blink(present, r.captured)
        for pulses in tracks:
            estimate = pulses.grid.estimate
            if groups := int(estimate.active.sum()):
                track = estimate.track
                self._levels.append((groups, track.level, fitted.noise, track.clock_offset))
                self.decidable &= pulses.grid.decidable
                if estimate.profile is not None:
                    self._profile += estimate.profile / estimate.template_noise
                    self._profile_weight += 1 / estimate.template_noise
                self.best = min(self.best, estimate, key=lambda s: s.profile_noise)
        return readings

    def _watch_blink(self, present: Array, captured: Array) -> None:
        """A secondary blinks by leaving out pulses 1 and 2, a master its ninth."""
        keyed = [NINTH] if self.code == "master" else [0, 1]
        whole = captured[:, keyed].all(axis=1) & present[:, 2:8].all(axis=1)
        for off in np.asarray(whole & ~present[:, keyed].any(axis=1)).tolist():
            self._blink_run = self._blink_run + 1 if off else 0
            self._longest_blink = max(self._longest_blink, self._blink_run)

    @property
    def clock_offset(self) -> float:
        groups, *_, offset = np.transpose(self._levels)
        return float(np.average(offset, weights=groups))

    def _arrival(self) -> tuple[float, float, float | None]:
        """The first A group's start, its uncertainty, and the ECD where that can be known."""
        first = self._first
        at = int(first.active.argmax())
        groups = first.group[at] % 2 + 2 * (first.start_us[at] // (2 * first.track.period_us) + 1)
        arrival_us = float(first.start_us[at] - groups * first.track.period_us)
        # A line's end is twice as uncertain as its middle, and more so further out.
        reach = 2 + 4 * first.start_us[at] / (first.active.sum() * self.gri_us)
        std_us, ecd_us = first.start_std_us * (reach if first.track.envelope_drift else 1), None
        if not self._wide:
            std_us = float(np.hypot(std_us, CYCLE_US))
        elif self._referenced and std_us * first.noise_share < 1 and not first.track.envelope_drift:
            carrier_us = -np.angle(1j * first.gain[at]) / RADIANS_PER_US
            ecd_us = float(first.start_us[at] - carrier_us + CYCLE_US / 2) % CYCLE_US - CYCLE_US / 2
            if abs(ecd_us) < thresholds.MAX_ECD_US:
                arrival_us, std_us = arrival_us - ecd_us, first.carrier_std_us * reach
            else:
                std_us = CYCLE_US / 4
        uncertainty_us = 1.96 * float(np.hypot(std_us, 0.0005))
        slack_us = min(uncertainty_us + 0.05, 1.0)  # a station on time is at 0, not at 2·GRI
        arrival_us = (arrival_us + slack_us) % (2 * first.track.period_us) - slack_us
        return max(arrival_us, 0.0) % (2 * self.gri_us), uncertainty_us, ecd_us

    @property
    def is_mirrored(self) -> bool:
        """Eurofix moves the envelope with the carrier, and in a mirrored capture against it."""
        along, weight = self._along
        return bool(along < min(-thresholds.PULSE_SIGMAS * weight**0.5, -weight / 2))

    @property
    def is_aliased(self) -> bool:
        """The carrier turns within each group as if its offset were wrong by 1/GRI or more."""
        places = self._places.result()
        weight = (1 / places.variance[:, :8]).sum(axis=0)
        if not weight.all():
            return False
        phase = np.unwrap(np.angle((places.amplitude / places.variance)[:, :8].sum(axis=0)))
        (slope, _), covariance = np.polyfit(SLOTS_US[:8], phase, 1, w=weight**0.5, cov=True)
        std = max(covariance[0, 0], 1 / (2 * weight.sum() * SLOTS_US[:8].var())) ** 0.5
        return bool(abs(slope) > max(np.pi / self.gri_us, thresholds.PULSE_SIGMAS * std))

    def profile(self, pulses: tuple[Array, ...]) -> Profile | None:
        best = self.best
        return None if best.profile is None else Profile(best.profile, best.profile_noise, pulses)

    def detail(self, snr_db: float, duration_us: float, pulses: tuple[Array, ...]) -> Detail:
        return Detail(
            self._steps.above_noise(snr_db),
            self._places.result(),
            bins.joined(np.concatenate(self._bins), duration_us),
            self.profile(pulses) if self._wide else None,
            self._first.noise_share if self._wide else 1.0,
            self._first_group_us,
            np.concatenate(self._symbols),
        )

    def result(self, error_us: float) -> StationResult:
        """`error_us` is by how much a distortion may have moved the arrival."""
        groups, level, noise, _ = np.transpose(self._levels)
        amplitude = float(np.average(level, weights=groups))
        density = float(np.average(noise, weights=groups)) / RATE_HZ
        share = self._found / max(self._found[:8].mean(), 1)
        ninth, data = (
            bool(share[NINTH] > thresholds.NINTH_PULSE_SHARE),
            bool(share[DATA] > thresholds.DATA_PULSE_SHARE),
        )
        slots = np.array([*[True] * 8, ninth, data])
        blinks = self._longest_blink >= max(3, _BLINK_S * 1e6 / self.gri_us)
        arrival_us, uncertainty_us, ecd_us = self._arrival()
        profile = np.fft.ifft(self._profile) / self._profile_weight
        return StationResult(
            gri_us=self.gri_us,
            code=self.code,
            arrival_us=arrival_us,
            arrival_uncertainty_us=uncertainty_us + error_us,
            pulses_per_group=8 + ninth,
            snr_db=10 * np.log10(noise_density(amplitude, 0.0) / density),
            amplitude=amplitude,
            clock_ppm=self.clock_offset * 1e6,
            ecd_us=ecd_us,
            timing="pulses" if self.decidable else "tracked",
            pulses_expected=int(self._expected[slots].sum()),
            pulses_found=int(self._found[slots].sum()),
            data_pulse=data,
            blink=bool(blinks and self.decidable and (ninth or self.code == "secondary")),
            pulse_width_us=shape.pulse_width_us(profile, 1 / self._profile_weight),
            low_sir_percent=100 * self._low_sir / max(self._found.sum(), 1),
            lock=self.receiver.lock(),
            eurofix=self.receiver.frames,
            ldc=self.receiver.ldc,
            data_channel=self.receiver.data_channel(),
        )
