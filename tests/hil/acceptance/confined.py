"""Seeded trials of the verdict: sound stations in poor labs, and faults that an average hides."""

import re
from dataclasses import replace

import numpy as np

from hil import accept
from tests.hil.acceptance.formula import (
    Sent,
    bump,
    eight_bits,
    envelope,
    eurofix_shifts,
    hum,
    record,
    save,
)
from tests.hil.acceptance.outcomes import by_key
from waveforms.transmitter import Transmitter

GRI_US = 40_000
CONFINEMENTS = ("one place", "one kind of group", "a tenth of the time")


def added(extra):
    return {"shape": lambda t: envelope(t) + extra(t)}


def delayed(late_us):
    return {"shape": lambda t: envelope(t) * np.exp(-0.2j * np.pi * late_us(t))}


def dents(sizes):
    return added(lambda t: sum(by * (t // 5 == n - 1) for n, by in sizes.items()))


def crossing(at_us, ns):
    return delayed(lambda t: ns * 1e-3 * bump(t, at_us + ns * 1e-3, 5))


def spur(offset_hz, percent):
    """A burst beside the band, which brings the energy on that side to this share."""
    t_us = np.arange(1000.0)
    ratio = np.sum(envelope(t_us) ** 2) / np.sum(bump(t_us, 330, 150) ** 2)
    size = np.sqrt((percent - 0.3) / (100 - percent) * ratio)
    return added(lambda t: size * bump(t, 330, 150) * np.exp(2e-6j * np.pi * offset_hz * t))


def one_pulse(at_us, gain=1.0, gri_us=GRI_US, **more):
    gains = {1: gain} | dict.fromkeys(range(2, 10), 0)
    return Sent(gri_us, start_us=Sent.start_us + at_us, gains=gains, **more)


def off_carrier(offset_hz):
    return {"shape": lambda t: envelope(t) * np.exp(2e-6j * np.pi * offset_hz * t)}


# The flaw of one pulse at x times the limit of category 1. A name starts with the limit's key.
FLAWS = {
    "ecd": lambda x: {"ecd_us": 2.5 * x},
    "half_cycle_ensemble": lambda x: dents({n: (-1) ** n * 0.01155 * x for n in range(3, 9)}),
    "half_cycles_1_8": lambda x: dents({2: 0.03 * x, 4: -0.02 * x}),
    "half_cycles_9_13": lambda x: dents({10: -0.1 * x}),
    "zero_crossing_10": lambda x: crossing(10, 100 * x),
    "zero_crossing_20": lambda x: crossing(20, -50 * x),
    "zero_crossing_50": lambda x: crossing(50, 50 * x),
    "late_carrier": lambda x: delayed(lambda t: x / 100 * np.maximum(t - 60, 0)),
    "trailing_edge": lambda x: added(lambda t: 0.0014 * x * bump(t, 700, 200)),
    "energy_below": lambda x: spur(-30e3, 0.5 * x),
    "energy_above": lambda x: spur(30e3, 0.5 * x),
    "group_amplitude": lambda x: {"gain": 1 - 0.05 * x},
    "pulse_amplitude": lambda x: {"gain": 1 - 0.05 * x},
    "pulse_ecd": lambda x: {"ecd_us": 0.5 * x * 8 / 7},
    "pulse_timing": lambda x: {"late_us": 0.025 * x},
    "pulse_spacing": lambda x: {"late_us": 0.5 * x},
    "pulse_timing of the crossing alone": lambda x: crossing(30, 25 * x),
    # Of a further pulse, between the groups.
    "stray_emission": lambda x: {"gain": 0.01 * x},
    "stray_emission at 140 kHz": lambda x: {"gain": 0.01 * x} | off_carrier(40e3),
}
# These compare one pulse with the others, so that a flaw of every pulse is none.
_OF_ONE_PULSE = ("pulse_amplitude", "pulse_ecd", "pulse_timing", "pulse_spacing")
FAULTS = [
    (name, confinement)
    for name in FLAWS
    for confinement in CONFINEMENTS
    if confinement != "one place" or not name.startswith(("group_amplitude", "stray_emission"))
]


def faulty(folder, name, confinement, seed, noise=None, groups=20):
    """The check of a station at twice that check's limit. By default the noise spans 36 dB."""
    rng = np.random.default_rng(seed)
    pulse, kind, first = (
        rng.integers(2, 9),
        rng.integers(2),
        rng.integers(groups - groups // 10 - 1),
    )
    key, flaw = name.split()[0], FLAWS[name](2)

    def is_flawed(group, number):
        if number != pulse and (confinement == "one place" or key in _OF_ONE_PULSE):
            return False
        if confinement == "a tenth of the time":
            return first <= group < first + groups // 10
        return group % 2 == kind

    sent = Sent(
        code=rng.choice(["master", "secondary"]),
        start_us=rng.uniform(2000, 25_000),
        flaw=lambda group, number: is_flawed(group, number) and flaw,
    )
    noise = noise or 10 ** rng.uniform(-3.5, -1.7)
    stations = [sent]
    if key == "stray_emission":
        turns = rng.random(groups + 3)  # a stray off the carrier keeps no phase

        def stray(group, number):
            late = {"late_us": 10 * turns[group] * ("shape" in flaw)}
            return (sent.flaw(group, number) or {"gain": 0}) | late

        at_us = sent.start_us - Sent.start_us + rng.uniform(10_500, 38_500)
        stations = [replace(sent, flaw=None), one_pulse(at_us, code="secondary", flaw=stray)]
    samples = record(*stations, seconds=groups * GRI_US * 1e-6, noise=noise, seed=seed)
    return by_key(accept(save(folder, samples), gri_us=GRI_US))[key]


def sound(folder, seed, seconds=None):
    """The result for a station within its limits, and the noise that it was captured with."""
    rng = np.random.default_rng(seed)
    groups, rate_hz = rng.integers(5, 21), rng.choice([5e5, 1e6, 1e6, 2e6])
    groups = round(seconds * 1e6 / GRI_US) if seconds else groups
    ecd_us, shifts_us = rng.uniform(-1.5, 1.5), eurofix_shifts(groups, seed)
    sent = Sent(
        code=rng.choice(["master", "secondary"]),
        start_us=rng.uniform(0, GRI_US),
        ecd_us=ecd_us,
        gains={n: rng.uniform(0.97, 1) for n in range(1, 10)},
        late_us={n: rng.uniform(0, 0.015) for n in range(1, 10)},
        ecds_us={n: rng.uniform(-0.15, 0.15) for n in range(1, 10)},
    )
    if rng.random() < 0.3:
        sent = replace(sent, each=lambda group, number, _: (1, shifts_us[group][number]))
    if rng.random() < 0.3:
        sent = replace(sent, ecd_us=0, shape=Transmitter(rng.uniform(30, 60), ecd_us=ecd_us))
    noise = 10 ** rng.uniform(-3.7, -1.7)
    samples = record(
        sent,
        seconds=groups * GRI_US * 1e-6,
        rate_hz=rate_hz,
        noise=noise,
        seed=seed,
        ppm=rng.uniform(-25, 25),
    )
    if rng.random() < 0.5:
        sizes = {order: rng.uniform(0, 0.05 / order) for order in (1, 2, 3, 5, 7, 21)}
        samples += hum(len(samples), rate_hz, rng.choice([50, 60]) + rng.normal(0, 0.1), sizes)
    if rng.random() < 0.3:
        samples += np.resize(rng.normal(0, 0.01, rng.choice([2, 4])), len(samples))
    if noise > 4e-3 and rng.random() < 0.5:
        samples = eight_bits(samples, 100)
    return accept(save(folder, samples, rate_hz), gri_us=GRI_US), noise


def advised_s(result):
    """The longest capture that any check asks for, or 0."""
    found = re.findall(r"about ([\d.]+) s", " ".join(check.reason for check in result.checks))
    return max(map(float, found), default=0)
