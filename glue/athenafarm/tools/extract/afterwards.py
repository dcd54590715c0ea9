"""The steps that may follow a batch. A step is off unless its flag or the config turns it on."""

import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, InputError, TransientError
from athenafarm.runtime.job import Run, flag
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

# Each flag has the setting that holds its default, and the setting that the step needs.
STEPS = {
    "upload-data": ("uploadData", "uploadPath"),
    "run-glue-crawler": ("runGlueCrawler", "crawler"),
    "run-github-workflow": ("runGithubWorkflow", "github"),
    "upload-logs": ("uploadLogs", "logGroup"),
}
POLL_SECONDS = 15
CRAWL_MINUTES = 60
# CloudWatch accepts at most 1 MB in one call.
LINES_PER_CALL, LINE_LENGTH = 100, 2_500


def enabled_steps(run: Run) -> Json:
    """Returns the flag of each step that is on, with the value of the setting that it needs."""
    settings, steps = run.settings["extract"], {}
    for name, (default, needed) in STEPS.items():
        given = run.choice(name, flag, "true or false")
        if settings[default] if given is None else given:
            if not settings[needed]:
                raise InputError(say("--{setting} needs ownTables.extract.{setting} in the config.", [name, needed]))
            steps[name] = settings[needed]
    return steps


def crawl(name: str, wait: bool) -> None:
    glue = storage.aws("glue")
    try:
        glue.start_crawler(Name=name)
    except glue.exceptions.CrawlerRunningException:
        # That crawl may have missed the new files.
        _await_crawler(name)
        glue.start_crawler(Name=name)
    if wait and (status := _await_crawler(name).get("LastCrawl", {}).get("Status")) != "SUCCEEDED":
        raise DataError(say("The crawl of {setting} ended as {words}. See the crawler's log.", [name, status]))


def _await_crawler(name: str) -> Json:
    deadline = time.monotonic() + CRAWL_MINUTES * 60
    while (crawler := storage.aws("glue").get_crawler(Name=name)["Crawler"])["State"] != "READY":
        if time.monotonic() > deadline:
            raise TransientError(
                say(
                    "{setting} is still crawling after {count} minutes. Start it when it is done.",
                    [name, CRAWL_MINUTES],
                )
            )
        time.sleep(POLL_SECONDS)
    return dict(crawler)


def dispatch(github: Json) -> None:
    token = os.environ.get("GITHUB_TOKEN") or str(
        storage.aws("secretsmanager").get_secret_value(SecretId=github["tokenSecretId"])["SecretString"]
    )
    if len(token.split()) != 1:
        raise DataError(say("The GitHub token is not one word. Its secret must hold the token and nothing else."))
    workflow = f"repos/{github['repository']}/actions/workflows/{quote(github['workflow'], safe='')}"
    headers = {"Accept": "application/vnd.github+json", "Content-Type": "application/json"}
    body = json.dumps({"ref": github["ref"]}).encode()
    request = Request(f"{github['apiUrl'].rstrip('/')}/{workflow}/dispatches", body, headers)
    request.add_unredirected_header("Authorization", f"Bearer {token.strip()}")
    try:
        urlopen(request, timeout=30).close()
    except HTTPError as error:
        raise DataError(
            say("GitHub answered {words} for {setting}. Check its name, the ref and the token.", [error.code, workflow])
        ) from None
    except OSError as error:
        raise TransientError(
            say("{server} cannot be reached ({cause}). Check the job's network.", [github["apiUrl"], error])
        ) from None


def upload_logs(group: str, stream: str, lines: Sequence[str]) -> None:
    logs = storage.aws("logs")
    with suppress(logs.exceptions.ResourceAlreadyExistsException):
        logs.create_log_group(logGroupName=group)
    logs.create_log_stream(logGroupName=group, logStreamName=stream)
    events = [{"timestamp": int(time.time() * 1000), "message": line[:LINE_LENGTH]} for line in lines]
    for start in range(0, len(events), LINES_PER_CALL):
        logs.put_log_events(logGroupName=group, logStreamName=stream, logEvents=events[start : start + LINES_PER_CALL])
