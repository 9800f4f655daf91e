"""The CRED-nf checklist (Ros et al., 2020), as far as recordings can answer it. The items are in our own words."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rtbci.offline.report.blocks import Described, Row
from rtbci.offline.report.groups import CONDITIONS, estimate_of


def _as_given(files: Sequence[Described], key: str, form: str = "{}") -> dict[str, str]:
    """By protocol, what its participants met. What did not hold in all of its runs comes with their number."""
    answers = {}
    for protocol in dict.fromkeys(file.protocol for file in files if file.as_given):
        runs = [file.as_given[key] for file in files if file.as_given and file.protocol == protocol]
        counts = Counter(text for texts in runs for text in dict.fromkeys(texts))
        parts = [
            form.format(text.rstrip(".")) + (f" (in {count} of {len(runs)} runs)" if count < len(runs) else "")
            for text, count in counts.items()
        ]
        answers[protocol] = "; ".join(parts) or "none"
    return answers


def checklist(files: Sequence[Described], rows: Sequence[Row], equipment: Sequence[str]) -> list[tuple[str, str, str]]:
    """Number, question and answer, from what the recordings hold. An empty answer is left to the authors."""
    people = {row["participant"] for row in rows}
    blinded = list(dict.fromkeys(file.protocol for file in files if file.is_blinded))
    has_sham = any(row["condition"] == "sham" for row in rows)

    def each(answers: Mapping[str, object]) -> str:
        return " ".join(f"{name}: {answer}." for name, answer in answers.items())

    def given(key: str, form: str = "{}") -> str:
        return each(_as_given(files, key, form)) or "No feedback was given."

    valid = {one: estimate_of(rows, "training", "valid_share", one) for one in CONDITIONS}
    sizes = {one: len({row["participant"] for row in rows if row["condition"] == one}) for one in CONDITIONS}
    trained = dict.fromkeys(f"{row['protocol']}: {row['feature']}, trained {row['direction']}." for row in rows)
    groups = f"{sizes['real']} with real feedback, {sizes['sham']} with sham." if has_sham else "No sham group."
    blinding = f"Software assigned the condition and hid it from participant and operator, in {', '.join(blinded)}."
    return [
        ("1a", "Preregistration", ""),
        ("1b", "Sample size", f"People: {len(people)}. Recordings: {len(files)}. The justification is yours to add."),
        ("2a", "Control group", groups),
        ("2b", "Double blinding", blinding if blinded else "Not blinded by rtbci."),
        ("2c", "Blinding of raters and analysts", ""),
        ("2d", "Whether the blinding held", ""),
        ("2e", "Standard of care, in a clinical study", ""),
        ("3a", "Psychosocial factors", ""),
        ("3b", "Strategy given", f"These words were on the screen. {given('instructions', '“{}”')}"),
        ("3c", "Strategies used", ""),
        ("3d", "Online processing and artifacts", "See Methods."),
        (
            "3e",
            "Artifacts by group",
            f"Valid share of training, for {each({k: v for k, v in valid.items() if v.count})}",
        ),
        ("4a", "Online feature", f"{' '.join(trained)} See Methods."),
        (
            "4b",
            "Reinforcement schedule",
            f"{given('thresholds')} See Methods, and threshold in blocks.csv. The justification is yours to add.",
        ),
        ("4c", "Feedback modality", given("display")),
        ("4d", "The variables as displayed", "Each recording holds the true and the shown value, in feedback_truth."),
        ("4e", "Hardware and software", f"{'; '.join(equipment)}. Electrodes and reference are yours to add."),
        ("5a", "Regulation success", "See change_sd in blocks.csv, and the tables above."),
        ("5b", "Course within and between visits", "See the learning curves, which include the baselines."),
        ("5c", "Comparison with the control group", "See Groups." if has_sham else ""),
        ("6a", "Clinical or behavioural significance", ""),
        ("6b", "Regulation against behaviour", ""),
        ("7a", "Open data", ""),
    ]
