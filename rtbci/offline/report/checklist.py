"""The CRED-nf checklist (Ros et al., 2020), as far as recordings can answer it. The items are in our own words."""

from collections.abc import Mapping, Sequence

from rtbci.config import Config
from rtbci.offline.report.blocks import Described, Row
from rtbci.offline.report.groups import CONDITIONS, by_person, estimate


def checklist(
    files: Sequence[Described], rows: Sequence[Row], configs: Mapping[str, Config], equipment: Sequence[str]
) -> list[tuple[str, str, str]]:
    """Number, question and answer. An empty answer is left to the authors. `configs` is by protocol."""
    people = {row["participant"] for row in rows}
    protocols = {name: config.feedback for name, config in configs.items() if config.feedback.value}
    blinded = [name for name, own in protocols.items() if own.is_blinded]
    has_sham = any(row["condition"] == "sham" for row in rows)

    def each(answers: Mapping[str, object]) -> str:
        return " ".join(f"{name}: {answer}." for name, answer in answers.items())

    valid = {one: estimate(by_person(rows, "training", "valid_share", one)) for one in CONDITIONS}
    sizes = {one: len({row["participant"] for row in rows if row["condition"] == one}) for one in CONDITIONS}
    instructions = {
        name: " ".join(
            dict.fromkeys(f"“{b.instruction.rstrip('.')}”" for b in own.blocks if b.kind in ("training", "transfer"))
        )
        for name, own in protocols.items()
    }
    rewards = {
        name: f"a threshold that adapts to reward {100 * own.reward_rate:.0f} % of the time"
        if own.is_adaptive
        else f"a threshold of {own.threshold_in_words}"
        for name, own in protocols.items()
    }
    features = {row["protocol"]: f"{row['feature']}, trained {row['direction']}" for row in rows}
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
        ("3b", "Strategy given", f"These words were on the screen. {each(instructions)}"),
        ("3c", "Strategies used", ""),
        ("3d", "Online processing and artifacts", "See Methods."),
        (
            "3e",
            "Artifacts by group",
            f"Valid share of training, for {each({k: v for k, v in valid.items() if v.count})}",
        ),
        ("4a", "Online feature", f"{each(features)} See Methods."),
        ("4b", "Reinforcement schedule", f"{each(rewards)} The justification is yours to add."),
        ("4c", "Feedback modality", each({name: own.display for name, own in protocols.items()})),
        ("4d", "The variables as displayed", "Each recording holds the true and the shown value, in feedback_truth."),
        ("4e", "Hardware and software", f"{'; '.join(equipment)}. Electrodes and reference are yours to add."),
        ("5a", "Regulation success", "See change_sd in blocks.csv, and the tables above."),
        ("5b", "Course within and between visits", "See the learning curves, which include the baselines."),
        ("5c", "Comparison with the control group", "See Groups." if has_sham else ""),
        ("6a", "Clinical or behavioural significance", ""),
        ("6b", "Regulation against behaviour", ""),
        ("7a", "Open data", ""),
    ]
