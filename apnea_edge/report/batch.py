"""Score many files, in order, so that one which fails does not stop the rest."""

import signal
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from apnea_edge.bundle import Bundle
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.read import naming, read_recording
from apnea_edge.recordings.recording import RecordingError
from apnea_edge.report.scored_night import ScoredNight, score_night


@dataclass(frozen=True, slots=True)
class FileScorer:
    """Reads and scores one file at a time. It can be sent to another process."""

    models: Sequence[Bundle]
    engine: EngineChoice
    rate_hz: float | None
    channels: Sequence[str]
    date_order: str | None
    report_nights: int

    def __call__(self, path: Path) -> ScoredNight | str:
        """The night, or a message that names the file and why it was not scored."""
        try:
            with naming(path):
                recording = read_recording(
                    path, rate_hz=self.rate_hz, channels=self.channels, date_order=self.date_order
                )
                return score_night(
                    str(path), recording, self.models, self.engine, self.report_nights
                )
        except RecordingError as error:
            return str(error)


def score_files(job: FileScorer, files: Sequence[Path], jobs: int) -> Iterator[ScoredNight | str]:
    """Each file's result, in order. With several files, a terminal shows a progress bar."""
    jobs = min(jobs, len(files))
    results = map(job, files) if jobs == 1 else _in_parallel(job, files, jobs)
    if len(files) == 1 or not sys.stderr.isatty():
        return results
    return _with_progress(results, len(files))


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _in_parallel(job: FileScorer, files: Sequence[Path], jobs: int) -> Iterator[ScoredNight | str]:
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
    from multiprocessing import get_context

    # A fork would copy the locks of the progress bar's thread and of the runtimes.
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _ignore_interrupts)
    try:
        yield from pool.map(job, files)
    except BrokenExecutor as error:
        raise ApneaEdgeError(
            "a worker was killed, perhaps for lack of memory; try fewer --jobs"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _with_progress(results: Iterator[ScoredNight | str], total: int) -> Iterator[ScoredNight | str]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    progress = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = progress.add_task("Scoring", total=total)
    for _ in range(total):
        # The bar is taken down while the caller prints, or the two would share a line.
        with progress:
            result = next(results)
            progress.advance(task)
        yield result
