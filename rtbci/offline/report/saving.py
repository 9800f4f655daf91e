"""The places of a report on recordings, and of a study's report with its tables."""

from pathlib import Path

from rtbci.writing.destination import Destination, ResultKind
from rtbci.writing.recognition import is_page, is_table

BLOCKS = "blocks.csv"
SCORES = "scores.csv"

_BLOCKS_OF_0_3 = (
    "participant,visit,run,protocol,block,kind,feature,unit,direction,start_s,seconds,mean,median,baseline_median,"
    "baseline_sd,change_sd,valid_share,valid_seconds,reward_share,file,{}change_from_first_sd,peak_hz,trials,"
    "successes,other_rewards,paused_s,replayed"
)
_SCORES_OF_0_3 = (
    "participant,visit,run,protocol,choices,trials,right,wrong,no_answer,accuracy,"
    "seconds_to_right,seconds,bits_per_minute,bits_per_minute_in_trials,file,replayed"
)


def _recognise_page(page: Path) -> list[Path]:
    return [page] if is_page(page, "rtbci report") else []


def _recognise_study(page: Path) -> list[Path]:
    blocks = page.with_name(BLOCKS)
    scores = page.with_name(SCORES)
    is_own = {
        page: is_page(page, "Study: "),
        blocks: is_table(blocks, _BLOCKS_OF_0_3.format(""), _BLOCKS_OF_0_3.format("condition,")),
        scores: is_table(scores, _SCORES_OF_0_3),
    }
    return [path for path in is_own if is_own[path]]


_PAGE = ResultKind("a report on recordings", [".html", ".htm"], recognise=_recognise_page)
_STUDY = ResultKind("a study's report", [".html", ".htm"], recognise=_recognise_study)


def page_destination(out: Path) -> Destination:
    """Check the place of a report on recordings. `out` is the page, or a folder for report.html."""
    return Destination(_page_path(out), _PAGE)


def study_destination(out: Path) -> Destination:
    """Check the place of a study's page and tables. `out` is the page, or a folder for report.html."""
    return Destination(_page_path(out), _STUDY, [BLOCKS, SCORES])


def _page_path(out: Path) -> Path:
    return out / "report.html" if out.expanduser().is_dir() else out
