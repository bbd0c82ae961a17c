"""The sentences with which a report opens: who is ahead, for what feedback, and how far that can be trusted."""

import math
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from mmcell.results.merit import confidence_interval
from mmcell.results.result import Result
from mmcell.results.study import Study, describe
from mmcell.results.tables import number

LEVEL = 0.02
"""A smaller lead is not called one, however sure it is."""
FEWEST_USERS = 5
_NAMES = {
    "net_mbps": "net rate",
    "perceived_mbps": "perceived throughput",
    "geomean_mbps": "geometric mean of the users' rates",
}


def story(results: Result | Study) -> list[str]:
    """Nothing if there is nothing to summarise."""
    summary = results.summary
    if summary.empty:
        return []
    if not summary.net_mbps.any():
        return ["No data reached any user."]
    # A scheme that keeps up with finite traffic nets the offered load, so the net rate tells little then.
    wanted = ["perceived_mbps", "net_mbps"] if "perceived_mbps" in summary else ["net_mbps", "geomean_mbps"]
    figures = [figure for figure in wanted if figure in summary and summary[figure].any()]
    if isinstance(results, Study):
        sentences = [_over_settings(results, figure, figure == figures[0]) for figure in figures]
        return [*sentences, *_effect_of_settings(results, figures[0]), _trust_in_seeds(results, figures[0])]
    table = summary.set_index("scheme")
    return [*(_ranking(table, figure, figure == figures[0]) for figure in figures), _trust_in_one_seed(results)]


def _ranking(table: pd.DataFrame, figure: str, with_cost: bool) -> str:
    """The leader against the runner-up and, for the first figure, against the scheme with the least feedback."""
    ranked = table[figure].sort_values(ascending=False, kind="stable")
    best, rate = ranked.index[0], f"{number(ranked.iloc[0])} Mbit/s"
    if len(ranked) == 1:
        cost = f", with {_feedback(table.feedback_mbps[best])}" * with_cost
        return f"The {_NAMES[figure]} of {best} is {rate}{cost}."
    level = ranked.index[ranked * (1 + LEVEL) > ranked.iloc[0]].tolist()
    if len(level) > 1:
        who = "all schemes" if len(level) == len(ranked) > 2 else _listed(level)
        sentence, named = f"In {_NAMES[figure]}, {who} are within {LEVEL:.0%} of {rate}", level
    else:
        others = dict.fromkeys([ranked.index[1], *[table.feedback_mbps.idxmin()] * with_cost])
        named = [best, *(other for other in others if other != best)]
        leads = [f"{_margin(ranked[best], ranked[other])} {other}" for other in named[1:]]
        sentence = f"In {_NAMES[figure]}, {best} is ahead with {rate}, {_listed(leads)}"
    return f"{sentence}. {_costs(table.feedback_mbps[named])}" if with_cost else f"{sentence}."


def _costs(feedback: pd.Series) -> str:
    if not feedback.any():
        return "None of these sends any feedback."
    (first, most), *rest = feedback.items()
    others = [f"{name} {number(mbps) if mbps else 'none'}" for name, mbps in rest]
    return f"For that, {_listed([f'{first} spends {_feedback(most)}', *others])}."


def _trust_in_one_seed(result: Result) -> str:
    """Where a seed draws the users, their number is Poisson, so the sum of their rates deviates by `sqrt(Σ r²)`."""
    scenario, advice = result.scenario, "`mmcell sweep --seeds 5` gives confidence intervals."
    drawn = scenario.users.mobility == "nomadic" and scenario.channel.model in ("geometric", "umi", "uma", "inh")
    users = result.user_rates.user.nunique()
    if not drawn or scenario.traffic.model != "full-buffer" or users < FEWEST_USERS:
        return f"This is a single seed, which cannot show how much of that is chance. {advice}"
    rates, schemes = result.user_rates.net_mbps, result.user_rates.scheme
    spread = ((rates**2).groupby(schemes).sum() ** 0.5 / rates.groupby(schemes).sum()).median()
    order = ", and the order of the schemes may change" * (len(result.summary) > 1)
    return (
        f"This is a single seed, and so one draw of {users} users. To judge by their rates, the net rate varies by "
        f"about {max(5 * round(20 * spread), 5)}% from seed to seed{order}. {advice}"
    )


class _Verdict(NamedTuple):
    """The two best schemes at one setting, compared seed by seed."""

    setting: dict[str, Any]
    means: pd.Series
    """Of each scheme, the highest first."""
    feedback: pd.Series
    margin: float
    """Half the 95% interval of the lead over the runner-up."""
    clear: bool
    """The paired lead over every other scheme is above `LEVEL` and, with several seeds, outside its interval."""


def _verdicts(study: Study, figure: str) -> list[_Verdict]:
    samples, verdicts = study.samples(figure), []
    for at, rows in samples.groupby(list(study.vary), sort=False) if study.vary else [((), samples)]:
        scores = rows.pivot(index="seed", columns="scheme", values=figure)[rows.scheme.unique()]
        means = scores.mean().sort_values(ascending=False, kind="stable")
        leads = scores[means.index[1:]].rsub(scores[means.index[0]], axis=0)
        margins = confidence_interval(leads.std(), leads.count())
        clear = (leads.mean() > LEVEL * means.iloc[1:]) & ((leads.mean() > margins) | (len(study.seeds) == 1))
        setting = {key: value for key, value in zip(study.vary, at, strict=True) if len(study.vary[key]) > 1}
        feedback = rows.groupby("scheme").feedback_mbps.mean()
        verdicts.append(_Verdict(setting, means, feedback, next(iter(margins), math.nan), bool(clear.all())))
    return verdicts


def _over_settings(study: Study, figure: str, with_cost: bool) -> str:
    verdicts, name = _verdicts(study, figure), _NAMES[figure]
    compared = [verdict for verdict in verdicts if len(verdict.means) > 1]
    if not compared:
        return _span(verdicts, name, with_cost)
    if len(compared) == 1:
        return f"In {name}, {_lead(compared[0], with_cost)}"
    ahead = "ahead" if len(study.seeds) == 1 else "clearly ahead"
    clear = [verdict for verdict in compared if verdict.clear]
    if not clear:
        return f"In {name}, no scheme is {ahead} at any of the {len(compared)} settings."
    (first, most), *rest = Counter(verdict.means.index[0] for verdict in clear).most_common()
    counts = [f"{first} is {ahead} at {most} of the {len(compared)} settings", *(f"{it} at {n}" for it, n in rest)]
    counts += [f"no scheme at the other {len(compared) - len(clear)}"] * (len(clear) < len(compared))
    if not with_cost:
        return f"In {name}, {_listed(counts)}."
    widest = min(clear, key=lambda verdict: verdict.means.iloc[1] / verdict.means.iloc[0])
    return f"In {name}, {_listed(counts)}. The widest lead is at {describe(widest.setting)}: {_lead(widest, True)}"


def _effect_of_settings(study: Study, figure: str) -> list[str]:
    """What the varied keys do to the scheme with the highest mean. With one scheme, `_span` has said so already."""
    means = study.intervals(figure)
    own = means[means.scheme == means.scheme[means["mean"].idxmax()]].sort_values("mean").to_dict("records")
    if means.scheme.nunique() == 1 or own[-1]["mean"] <= (1 + LEVEL) * own[0]["mean"]:
        return []
    varied = [key for key, values in study.vary.items() if len(values) > 1]
    low, high = (
        f"{number(row['mean'])} Mbit/s at {describe({key: row[key] for key in varied})}" for row in (own[0], own[-1])
    )
    return [f"Over the settings, the {_NAMES[figure]} of {own[0]['scheme']} ranges from {low} to {high}."]


def _lead(verdict: _Verdict, with_cost: bool) -> str:
    (best, most), (second, less) = verdict.means.iloc[:2].items()
    interval = "" if math.isnan(verdict.margin) else f" ± {number(float(f'{verdict.margin:.2g}'))}"
    sentence = f"{best} has {number(most)} Mbit/s, which is {number(most - less)}{interval} more than {second}"
    sentence += "." if verdict.clear else ", so no scheme is clearly ahead of all others."
    return f"{sentence} {_costs(verdict.feedback[[best, second]])}" if with_cost else sentence


def _span(verdicts: list[_Verdict], name: str, with_cost: bool) -> str:
    """With one scheme at each setting, there are only the settings to compare."""

    def value(verdict: _Verdict) -> str:
        place = f" at {describe(verdict.setting)}" if verdict.setting else ""
        cost = f", with {_feedback(verdict.feedback.iloc[0])}" * with_cost
        return f"{number(verdict.means.iloc[0])} Mbit/s{place}{cost}"

    ranked = sorted(verdicts, key=lambda verdict: verdict.means.iloc[0])
    if len(ranked) == 1:
        return f"The {name} of {ranked[0].means.index[0]} is {value(ranked[0])}."
    return f"The {name} ranges from {value(ranked[0])}{',' * with_cost} to {value(ranked[-1])}."


def _trust_in_seeds(study: Study, figure: str) -> str:
    groups = study.samples(figure).groupby([*study.vary, "scheme"], sort=False)[figure]
    spreads = (groups.std() / groups.mean()).dropna()
    if spreads.empty:
        return "Each setting has a single seed, so any of this may be chance; more seeds give confidence intervals."
    sentence = f"The {_NAMES[figure]} of one seed is typically {spreads.median():.0%} off the mean over the seeds."
    if study.summary.scheme.nunique() == 1:
        return sentence
    return f"{sentence} A clear lead is one of over {LEVEL:.0%} whose 95% confidence interval does not include 0."


def _margin(most: float, less: float) -> str:
    if not less:
        return "against 0 for"
    return f"{most / less - 1:.0%} more than" if most < 2 * less else f"{most / less:.1f} times as much as"


def _feedback(mbps: float) -> str:
    return f"{number(mbps)} Mbit/s of feedback" if mbps else "no feedback"


def _listed(parts: list[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])} and {parts[-1]}"
