"""Seeded scenarios with their plans, sound or with one departure, from the tests' own source."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from hil.analysis.pipeline import analyze
from hil.checks.plan import Epoch
from hil.config import parse_config
from hil.result import Result
from hil.runner.plan import against_plan
from tests.hil.analysis import signals

RATE_HZ = 200e3
KINDS = ("random", "round", "neighbouring")
# Collisions really do break lock, so it is not judged.
LIMITS = {"min_lock_fraction": None, "max_losses": None, "max_cycle_slips": None}
LIMITS["theory_tolerance_percent"] = None  # the plan does not state the channel


@dataclass
class Trial:
    kind: str
    stations: list[dict]  # the plan
    sent: list[signals.Sent]
    seconds: float
    channel: dict
    has_epoch: bool
    departure: str | None = None

    def capture(self) -> signals.Capture:
        c = self.channel
        pnr_db = signals.pnr_db(c["snr_db"], RATE_HZ)
        made = signals.capture(
            self.sent, self.seconds, pnr_db=pnr_db, ppm=c["ppm"], sky=c["sky"], seed=c["seed"]
        )
        if c["impulses_per_s"]:
            rng = np.random.default_rng(c["seed"])
            count = rng.poisson(c["impulses_per_s"] * self.seconds)
            sizes = 10 ** (rng.normal(14, 8, count) / 20) * np.exp(2j * np.pi * rng.random(count))
            made.samples[rng.integers(len(made.samples), size=count)] += sizes
        if c["filter"]:
            sections = signal.butter(*c["filter"], fs=RATE_HZ, output="sos")
            made.samples = signal.sosfilt(sections, made.samples).astype(np.complex64)
        return made

    def run(self) -> Result:
        config = parse_config({"scenario": {"stations": self.stations}, "limits": LIMITS})
        measurement = analyze(self.capture(), config.settings)
        return against_plan(config, measurement, Epoch(0.0 if self.has_epoch else None), [], {})

    def overlap_errors(self, result: Result) -> list[tuple[float, float]]:
        """(error, uncertainty) of each pair that overlaps at all, or has a GRI never sent."""
        scale = 1 + self.channel["ppm"] * 1e-6
        late_us = self._filter_delay_us()
        seen = [replace(s, start_us=(s.start_us + s.ecd_us) * scale + late_us) for s in self.sent]
        gris_us = {s.gri_us for s in seen}
        real = [p for p in result.pairs if {p.tracked_gri_us, p.interferer_gri_us} <= gris_us]
        rows = [(p, true) for p in real if (true := signals.true_overlap(seen, p))]
        rows += [(p, 0.0) for p in result.pairs if p not in real]
        return [(p.measured_percent - true, p.uncertainty_percent) for p, true in rows]

    def arrival_errors(self, result: Result) -> list[tuple[float, float]]:
        """The same of each station, unless a filter leaves the true arrival undefined."""
        if self.channel["filter"]:
            return []
        planned, errors = {s["name"]: s for s in self.stations}, []
        for found in (found for found in result.stations if found.name):
            plan, scale = planned[found.name], 1 + self.channel["ppm"] * 1e-6
            true_us = plan["delay_us"] + plan["ecd_us"] * (found.ecd_us is None)
            error_us = math.remainder(found.arrival_us - true_us * scale, 2 * found.gri_us * scale)
            errors.append((error_us, found.arrival_uncertainty_us))
        return errors

    def _filter_delay_us(self) -> float:
        if not self.channel["filter"]:
            return 0.0
        taps = signal.butter(*self.channel["filter"], fs=RATE_HZ)
        return float(signal.group_delay(taps, [0.0], fs=RATE_HZ)[1][0] * 1e6 / RATE_HZ)


def _gris_us(rng, kind, count):
    if kind == "round":
        step = rng.choice([1000, 5000, 10_000])
        return rng.choice(np.arange(40_000, 100_000, step), count, replace=False)
    if kind == "neighbouring":
        return 10 * (rng.integers(4000, 9994) + rng.choice(6, count, replace=False))
    return 10 * rng.choice(np.arange(4000, 10_000), count, replace=False)


def sound(seed: int, seconds: float | None = None) -> Trial:
    """Two to four chains of one to three stations, each 10 dB or more above the noise."""
    rng = np.random.default_rng(seed)
    kind, drawn_s = KINDS[seed % 3], float(rng.choice([rng.integers(1, 11), rng.uniform(1, 10)]))
    seconds = seconds or drawn_s
    typed = rng.random() < (0.3 if kind == "random" else 0.8)  # round delays and levels
    stations, sent = [], []
    for gri_us in _gris_us(rng, kind, rng.integers(2, 5)).tolist():
        first_us = rng.choice([0, 100, 500, 1000, 5000]) if typed else rng.uniform(0, 2 * gri_us)
        for k in range(rng.integers(1, 4)):
            plan = {
                "name": f"{gri_us}-{k}",
                "gri_us": gri_us,
                "code": "secondary" if k else "master",
                "delay_us": float(first_us + k * 13_000 - (not typed) * k * rng.uniform(0, 500)),
                "level_db": float(rng.choice([0, 0, -3, -6, -10]) if typed else -20 * rng.random()),
                "ecd_us": 0.0 if typed else rng.uniform(-2, 2),
            }
            where = gri_us, plan["delay_us"], plan["code"], plan["level_db"]
            one = signals.station(*where, until_s=seconds + 0.2)
            if k and rng.random() < 0.2:
                plan["eurofix"] = {"words": [f"{word:014X}" for word in signals.WORDS]}
                one = signals.with_eurofix(one, signals.WORDS)
            elif k and rng.random() < 0.15:
                plan["ldc"] = True
                one = signals.with_messages(one, plan["delay_us"])
            stations.append(plan)
            sent.append(replace(one, ecd_us=plan["ecd_us"]))
    channel = {
        "seed": seed,
        "snr_db": rng.uniform(30, 40),
        "ppm": rng.uniform(-20, 20) * (rng.random() < 0.3),
        "sky": [(rng.uniform(35, 300), rng.uniform(-12, 3))] * (rng.random() < 0.25),
        "filter": (rng.integers(1, 5), rng.uniform(10e3, 25e3)) if rng.random() < 0.25 else None,
        "impulses_per_s": rng.uniform(5, 50) * (rng.random() < 0.2),
    }
    return Trial(kind, stations, sent, seconds, channel, bool(rng.random() < 0.5))


def _late(one, rng, t):
    one.start_us += 6 * rng.choice([-1, 1])


def _drift(one, rng, t):
    one.start_us += 6 * rng.choice([-1, 1]) * t


def _step(one, rng, t):
    one.start_us += 6 * rng.choice([-1, 1]) * (t[:, :1] > rng.uniform(0.2, 0.8))


def _late_pulse(one, rng, t):
    one.start_us[:, rng.integers(8)] += 6 * rng.choice([-1, 1])


def _sign(one, rng, t):
    one.amplitude[rng.integers(2) :: 2, rng.integers(8)] *= -1


def _level(one, rng, t):
    one.amplitude *= 10 ** (4 * rng.choice([-1, 1]) / 20)


def _fade(one, rng, t):
    one.amplitude *= 10 ** (-4 * (t[:, :1] > rng.uniform(0.2, 0.7)) / 20)


def _width(one, rng, t):
    one.stretch = 1 + 0.2 * rng.choice([-1, 1])


def _missing(one, rng, t):
    inside = np.flatnonzero((t > 0.02) & (t < 0.98))
    one.amplitude.flat[rng.choice(inside, math.ceil(0.002 * len(inside) / 0.96), False)] = 0


def _no_data(one, rng, t):
    one.start_us[:, :8] = one.start_us[:, :1] + signals.SLOTS_US[:8]
    one.amplitude[:, 8:] = 0


def _words(one, rng, t):
    _no_data(one, rng, t)
    signals.with_eurofix(one, [word ^ 0x100 for word in signals.WORDS])


# Each is twice the default tolerance: 3 µs, 2 dB, 10 % of the width, and 0.1 % missing.
DEPARTURES = {
    change.__name__.strip("_").replace("_", " "): change
    for change in (_late, _drift, _step, _late_pulse, _sign, _level, _fade, _width, _missing)
}


def departed(seed: int, seconds: float | None = None, departure: str | None = None) -> Trial:
    """A sound scenario in which one station departs from the plan in one way."""
    trial, rng = sound(seed, seconds), np.random.default_rng([seed, 1])
    index = rng.integers(len(trial.sent))
    plan, one, choices = trial.stations[index], trial.sent[index], dict(DEPARTURES)
    if "eurofix" in plan or "ldc" in plan:
        choices["no data"] = _no_data
    if "eurofix" in plan and trial.seconds > 61e-6 * one.gri_us:  # long enough for a frame
        choices["words"] = _words
    trial.departure = departure or str(rng.choice(list(choices)))
    trial.has_epoch |= trial.departure == "late"  # else a lone master has no planned time
    choices[trial.departure](one, rng, one.start_us / (trial.seconds * 1e6))
    return trial
