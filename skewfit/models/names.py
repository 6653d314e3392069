"""The names of estimates, as saved fits and `profile --param` spell them."""

from skewfit.models.observations import Observations


def per_response(symbol: str, observations: Observations) -> list[str]:
    """Return the symbol alone for one response, and else with each response's name in brackets."""
    names = observations.names
    return [symbol] if len(names) == 1 else [f"{symbol}[{name}]" for name in names]


def locations(observations: Observations) -> list[str]:
    """Return the names of xi or beta, in the order of beta's rows."""
    if not observations.is_regression:
        return per_response("xi", observations)
    if len(observations.names) == 1:
        return [f"beta[{term}]" for term in observations.terms]
    return [f"beta[{term},{name}]" for term in observations.terms for name in observations.names]


def dispersions(observations: Observations) -> list[str]:
    """Return the name omega, or those of Omega's upper triangle, by rows."""
    names = observations.names
    if len(names) == 1:
        return ["omega"]
    return [f"Omega[{first},{second}]" for k, first in enumerate(names) for second in names[k:]]
