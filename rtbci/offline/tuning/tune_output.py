"""The output of `rtbci tune`: a config, and a plot of the errors."""

from collections.abc import Sequence

import tomli_w
from matplotlib.figure import Figure

from rtbci.arrays import FloatArray
from rtbci.offline.tuning.tune import Tuned, update_rate
from rtbci.pipeline.config import Config


def config_text(config: Config, tuned: Tuned) -> str:
    """TOML with all that `config` sets, since the tuned values hold only for the same preprocessing."""
    tables = config.model_dump(mode="json", exclude_unset=True)
    tables["tvar"] = tuned.settings.model_dump(mode="json", exclude_unset=True)
    header = (
        f"# Written by `rtbci tune`. Relative error variance on unseen samples: {tuned.error:.4f}, "
        f"against {tuned.default_error:.4f} untuned.\n\n"
    )
    return header + tomli_w.dumps(tables)


def plot_errors(results: Sequence[Tuned], chosen: Tuned, rates: FloatArray, rate_errors: FloatArray) -> Figure:
    """Plot the unseen error against the model order, and against the update rate at the `chosen` order."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    by_order, by_rate = figure.subplots(1, 2)
    orders = [result.settings.order for result in results]
    by_order.plot(orders, [result.default_error for result in results], "o--", color="grey", label="defaults")
    by_order.plot(orders, [result.error for result in results], "o-", label="tuned")
    by_order.set(xlabel="order", ylabel="relative error variance", xticks=orders)
    by_rate.axhline(chosen.default_error, linestyle="--", color="grey")
    by_rate.semilogx(rates, rate_errors, "o-")
    rate_name = "q" if chosen.settings.method == "kalman" else "update coefficient"
    by_rate.set(xlabel=f"{rate_name}, at order {chosen.settings.order}")
    if rate_errors.max() > 1.3 * chosen.error:  # far too fast a rate would flatten the part that matters
        by_rate.set_ylim(0.98 * rate_errors.min(), max(1.3 * chosen.error, 1.02 * chosen.default_error))
    for axes, position in (by_order, chosen.settings.order), (by_rate, update_rate(chosen.settings)):
        axes.plot(position, chosen.error, "*", color="C3", markersize=14, label="chosen")
        axes.grid(alpha=0.3)
    by_order.legend()
    figure.suptitle(f"{chosen.settings.method}: error on the unseen second half of each recording")
    return figure
