"""A result's checks, by the keys of their limits."""

from hil.acceptance.limits import CHECKS

_KEYS = {name: key for key, (name, _) in CHECKS.items()}


def by_key(result):
    return {_KEYS.get(check.name, check.name): check for check in result.checks}


def keys_that(outcome, result):
    return {key for key, check in by_key(result).items() if check.outcome == outcome}
